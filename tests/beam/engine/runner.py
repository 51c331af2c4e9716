"""A tiny runner for the live DoFns, whose state and timers can be looked at."""

import inspect
from collections import defaultdict

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.userstate import get_dofn_specs

from fleet_beam.batch.saved import NO_TIME
from fleet_beam.estimator.stream import Stream
from fleet_beam.io.edge_batch import EdgeBatch
from fleet_beam.live.clock import pack_keys, packs_of
from fleet_beam.live.estimate_fn import EstimateFn
from fleet_beam.live.lateness import RejectLateFn
from fleet_beam.live.route import route
from fleet_beam.model.edges import REJECTED_SCHEMA, Edges
from fleet_beam.model.settings import check_settings

FOREVER = 2**62


class State:
    def __init__(self, step, name, is_bag):
        self.step, self.name, self.is_bag = step, name, is_bag

    def read(self):
        self.step.reads += 1
        # A bag has no order.
        return (
            self.step.state.get(self.name, [])[::-1]
            if self.is_bag
            else self.step.state.get(self.name)
        )

    def add(self, item):
        self.step.bytes_written += len(item)
        self.step.state.setdefault(self.name, []).append(item)

    def write(self, value):
        self.step.state[self.name] = value

    def clear(self):
        self.step.snapshots += self.name[1] == "streams"
        self.step.state.pop(self.name, None)


class Timer:
    def __init__(self, step, name):
        self.step, self.name = step, name

    def set(self, time, dynamic_timer_tag):
        self.step.timers[(*self.name, dynamic_timer_tag)] = time.micros


class Step:
    """One stateful DoFn. As on Flink, a timer set in one bundle fires in a later one."""

    def __init__(self, dofn):
        self.state, self.timers = {}, {}
        self.reads = self.snapshots = self.bytes_written = self.bundles = 0
        self.restart(dofn)

    def restart(self, dofn):
        self.dofn = dofn
        self.callbacks = {s.name: s._attached_callback.__name__ for s in get_dofn_specs(dofn)[1]}
        dofn.setup()
        dofn.start_bundle()

    def process(self, element):
        return self._call("process", element[0], None, element)

    def advance(self, watermark):
        while due := sorted((at, name) for name, at in self.timers.items() if at < watermark):
            self.bundles += 1
            self.dofn.start_bundle()
            for _, (key, timer, tag) in due:
                del self.timers[key, timer, tag]
                yield from self._call(self.callbacks[timer], key, tag)

    def _call(self, method, key, tag, *element):
        given = {}
        for name, parameter in inspect.signature(getattr(self.dofn, method)).parameters.items():
            wanted = parameter.default
            if isinstance(wanted, beam.DoFn.StateParam):
                is_bag = isinstance(wanted.state_spec, beam.transforms.userstate.BagStateSpec)
                given[name] = State(self, (key, wanted.state_spec.name), is_bag)
            elif isinstance(wanted, beam.DoFn.TimerParam):
                given[name] = Timer(self, (key, wanted.timer_spec.name))
            elif wanted is not parameter.empty:
                given[name] = key if wanted is beam.DoFn.KeyParam else tag
        return list(getattr(self.dofn, method)(*element, **given) or ())


def lateness_check(settings):
    return RejectLateFn(settings, NO_TIME, packs_of(settings))


class Job:
    def __init__(self, **options):
        self.settings = check_settings(**options)
        self.lateness = Step(lateness_check(self.settings))
        self.streams = Step(EstimateFn(self.settings))
        self.reports, self.rejected, self.elements = defaultdict(list), [], 0

    def send(self, key, block):
        """`key` is one for all rows, or a list with each row's."""
        keys = pa.array([key] * block.rows if isinstance(key, str) else key).dictionary_encode()
        edges = Edges(block.left, block.right, "topic", range(block.rows), block.time, keys)
        batch = EdgeBatch(edges, REJECTED_SCHEMA.empty_table())
        for routed in self._main(route(batch, self.settings)):
            self._pass_on(self.lateness.process(routed))

    def advance(self, watermark):
        self._pass_on(self.lateness.advance(watermark))
        for stamped in self._main(self.streams.advance(watermark)):
            self.reports[stamped.value.key].append(stamped.value)

    def _pass_on(self, outputs):
        for element in self._main(outputs):
            self.elements += 1
            self.streams.process(element)

    def _main(self, outputs):
        for output in outputs:
            if not isinstance(output, TaggedOutput):
                yield output
            elif output.tag == "rejected":
                self.rejected += output.value.to_pylist()

    def pack_of(self, key):
        return pack_keys([key], packs_of(self.settings))[0]

    def replayed(self, key, block):
        stream = Stream(self.settings, key)
        return [*stream.apply(block.ordered()), *stream.finish()]
