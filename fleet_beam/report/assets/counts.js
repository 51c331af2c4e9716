// The view of counts: the streams in order, and the chosen one's chart and top vertices.

const snapshot = run.series.every((series) => series.reports === 1);
const windows = [...new Set(run.series.map((series) => series.window ?? ""))];
const streamCount = new Set(run.series.map((series) => series.key)).size;

const tickAt = (series, point) => run.ticks[series.x[point]];
const rise = (series) => (series.before === null ? 0 : series.y[series.moment] - series.before);

function countAt(series, point) {
  const count = number(series.y[point]);
  if (!series.exact || series.exact[point]) return `${count} (exact)`;
  const [lower, upper] = [series.lower[point], series.upper[point]];
  if (lower === null || upper === null) return `about ${count}`;
  return `about ${count} (${number(lower)} to ${number(upper)})`;
}

function learningOf({ learning, learnsUntil }) {
  if (!learning) return "";
  const until =
    learnsUntil === null ? `for ${counted(learning, "more report")}` : `until ${when(learnsUntil)}`;
  return `The stream is still learning what is usual, and cannot alert ${until}.`;
}

// The ranking

// Each measure is a heading, and for a series its text and the point that it is taken at.
const RISE = {
  heading: "Rise",
  point: (series) => (series.before === null ? null : series.moment),
  text: (series) => (series.before === null ? "none" : `+${number(rise(series))}`),
};
const countAs = (heading, point) => ({
  heading,
  point,
  text: (series) => number(series.y[point(series)]),
});
const HIGHEST = countAs(
  snapshot ? "Butterflies" : "Highest",
  (series) => (series.peak ??= series.y.indexOf(largest(series.y))),
);
const LATEST = countAs("Latest", (series) => series.y.length - 1);
const byCount = ({ point }) => descending((series) => series.y[point(series)]);
const alphabet = new Intl.Collator(undefined, { numeric: true });
const ORDERS = {
  sharpness: [RISE, () => 0], // The series arrive in this order.
  difference: [RISE, descending(rise)],
  peak: [HIGHEST, byCount(HIGHEST)],
  latest: [LATEST, byCount(LATEST)],
  key: [snapshot ? HIGHEST : RISE, (a, b) => alphabet.compare(a.key ?? "", b.key ?? "")],
};
const measure = () => ORDERS[byId("order").value][0];

const streamList = new Listing(byId("streams"), byId("stream"), {
  link: (series) => streamLink(series, tickAt(series, measure().point(series) ?? series.moment)),
  nothing: "No stream matches",
  cells(series) {
    const point = measure().point(series);
    const at = timeCell(point === null ? "" : when(tickAt(series, point)));
    at.classList.add("history");
    return [
      cell("number", number(series.place)),
      nameCell(series),
      cell("history spark", sparkline(series, point)),
      cell("number", measure().text(series)),
      at,
    ];
  },
});

function listStreams() {
  const typed = byId("search").value;
  const match = matcher(typed);
  const ranked = run.series
    .filter((series) => (series.window ?? "") === byId("window").value)
    .sort(ORDERS[byId("order").value][1]);
  ranked.forEach((series, place) => {
    series.place = place + 1;
    series.closeness = typed ? match(series.key ?? nameOf(series)) : EXACT;
  });
  byId("measure").textContent = measure().heading;
  const found = ranked.filter(({ closeness }) => closeness < UNLIKE);
  streamList.fill(found.sort((a, b) => a.closeness - b.closeness));
}

function sparkline(series, point) {
  const span = run.ticks.at(-1) - run.ticks[0] || 1;
  const peak = Math.max(1, largest(series.y));
  const points = series.y.map((y, at) => [
    (80 * (tickAt(series, at) - run.ticks[0])) / span,
    21 - (20 * Math.max(y, 0)) / peak,
  ]);
  const line = svg("svg", { viewBox: "0 0 80 22", "aria-hidden": true });
  line.append(svg("polyline", { points: points.join(" ") }));
  if (point !== null)
    line.append(svg("circle", { cx: points[point][0], cy: points[point][1], r: 2.2 }));
  return line;
}

// The chosen stream

const countChart = new Chart(byId("chart"), (point) =>
  go(streamLink(streamList.chosen, tickAt(streamList.chosen, point)), { step: true }),
);

function describeRise(series) {
  const [count, at] = [countAt(series, series.moment), when(tickAt(series, series.moment))];
  if (series.reports === 1) return `One report, at ${at}: ${count}.`;
  if (series.before === null) return `The count never rose. Latest: ${count}.`;
  return `Sharpest rise at ${at}: from ${number(series.before)} to ${count}.`;
}

function showStream(series, point) {
  const [alerts, tick, top] = [alertTicks(series.key), tickAt(series, point), series.top[point]];
  byId("key").textContent = nameOf(series);
  say("rise", describeRise(series), learningOf(series));
  byId("legend").textContent = sentences(
    series.exact ? "The shading is the 95% interval." : "Every count is exact.",
    alerts.length && "A dashed line marks an alert.",
    series.y.length < series.reports &&
      `The peaks and troughs of ${counted(series.reports, "report")} are drawn.`,
  );
  const raised = rings.filter(
    (ring) => ring.alert && ring.key === series.key && ring.tick === tick,
  );
  const sentence = (ring) => [
    "Alert ",
    anchor(ringLink(ring), ring.id),
    `, a ring of ${sizeOf(ring)}. `,
  ];
  byId("raised").replaceChildren(...raised.flatMap(sentence));

  say("moment", `In the most butterflies at ${when(tick)}`);
  byId("top").hidden = !top;
  const hasTop = Object.keys(series.top).length > 0;
  byId("no-top").textContent = top
    ? ""
    : hasTop
      ? "The page has no room for this report's list. It is in the run's output."
      : "Run with --top 20 to list the ids in the most butterflies.";
  SIDES.forEach((side, at) => {
    const vertices = top?.[at] ?? [];
    byId(`top-${side}`).replaceChildren(
      ...vertices.map((vertex) => vertexRow(side, vertex, vertices[0][1])),
    );
  });
  const { y, lower, upper } = series;
  const ticks = series.x.map((at) => run.ticks[at]);
  const words = (at) => countAt(series, at);
  countChart.show(
    { subject: series, ticks, y, lower, upper, alerts, words, unit: "butterflies" },
    point,
  );
}

function vertexRow(side, [id, butterflies], most) {
  const name = members[side].has(id) ? memberAnchor(side, id) : html("bdi", {}, visible(id));
  const row = html("tr", {}, cell("name", name), cell("number", number(butterflies)));
  row.style.setProperty("--share", `${(100 * butterflies) / (most || 1)}%`);
  return row;
}

// The point that an address names, or else the nearest that is drawn.
function pointAt(series, at) {
  const tick = run.timed ? 1000 * Date.parse(at) : Number(at ?? NaN);
  if (Number.isNaN(tick)) return series.moment;
  const nearness = series.x.map((_, point) => -Math.abs(tickAt(series, point) - tick));
  return nearness.indexOf(largest(nearness));
}

const countsView = {
  parameters: ["stream"],
  detail: byId("stream"),

  start() {
    byId("window").append(
      ...windows.map((name) => new Option(name ? `Window ${name}` : "No window", name)),
    );
    byId("window").hidden = windows.length === 1;
    if (snapshot)
      byId("order").replaceChildren(new Option("Highest count", "peak"), new Option("Name", "key"));
    for (const side of SIDES) byId(`top-${side}-name`).textContent = visible(run.sides[side]);
    byId("try-rings").hidden = Boolean(run.rings);

    byId("order").onchange = listStreams;
    byId("search").oninput = () => {
      listStreams();
      streamList.showFirst();
    };
    byId("window").onchange = () => {
      const earlier = streamList.chosen;
      listStreams();
      const same = streamList.items.find(({ key }) => key === earlier?.key);
      if (same) go(streamLink(same, tickAt(earlier, countChart.point)));
      else streamList.showFirst();
    };
    listStreams();
  },

  firstLink: () => streamList.items[0] && streamList.link(streamList.items[0]),

  show(address) {
    const [key, window] = [address.get("stream"), address.get("window")];
    const isNamed = (one) => (one.key ?? "") === key && (window === null || one.window === window);
    const series = run.series.find(isNamed) ?? null;
    if (series && !streamList.items.includes(series)) {
      byId("search").value = "";
      byId("window").value = series.window ?? "";
      listStreams();
    }
    if (series !== streamList.chosen) streamList.choose(series);
    if (!series)
      return visible(`This page has no stream ${key}${window ? ` with window ${window}` : ""}.`);
    showStream(series, pointAt(series, address.get("at")));
  },
};
