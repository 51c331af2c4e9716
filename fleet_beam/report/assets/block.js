// Draws a ring: its edges as a block of left by right vertices, and when they came.

const MOST_DRAWN = { left: 200, right: 100 };
const LONGEST_LABEL = 20;
const CHARACTER_WIDTH = 6.7;
const GAP = 1;
const BARS = 40;

function duration(micros) {
  const units = { day: DAY, hour: 3600 * SECOND, minute: 60 * SECOND, second: SECOND };
  const [name, size] = Object.entries(units).find(([, size]) => micros >= 2 * size) ?? [];
  return name ? counted(Math.ceil(micros / size), name) : "2 seconds";
}

// The style that colours a time by its place among a ring's times, which are in order.
function shade(times, time) {
  const span = times ? times.at(-1) - times[0] : 0;
  return `--age: ${span ? Math.round((100 * (time - times[0])) / span) : 60}%`;
}

// Where each member of one side is drawn, counted in squares. The alert's own members come first,
// then a gap and those that joined later, each in the order in which they first acted.
// Only edges to the `others` that are drawn count, so that no row or column is empty.
function placesOf(ring, side, others = null) {
  const edges = new Map();
  ring.links[side].forEach((member, at) => {
    if (others?.has(ring.links[otherSide[side]][at]) === false) return;
    edges.set(member, (edges.get(member) ?? 0) + 1);
  });
  const isLate = (member) => member >= ring.named[side];
  const byEdges = [...edges.keys()].sort(
    (a, b) => isLate(a) - isLate(b) || edges.get(b) - edges.get(a),
  );
  const drawn = new Set(byEdges.slice(0, MOST_DRAWN[side]));
  const order = [...edges.keys()].filter((member) => drawn.has(member));
  order.sort((a, b) => isLate(a) - isLate(b));
  return new Map(order.map((member, place) => [member, place + (isLate(member) ? GAP : 0)]));
}

function label(side, id, attributes) {
  const characters = [...visible(id)];
  if (characters.length > LONGEST_LABEL) characters.splice(8, characters.length - 19, "…");
  const text = svg("text", { class: "id", "dominant-baseline": "central", ...attributes });
  text.append(characters.join(""));
  return svg(
    "a",
    { href: memberLink(side, id), tabindex: -1 },
    svg("title", {}, visible(id)),
    text,
  );
}

function drawBlock(ring) {
  const rows = placesOf(ring, "left", placesOf(ring, "right"));
  const columns = placesOf(ring, "right", rows);
  const room = (side, members) => {
    const lengths = [...members.keys()].map((member) => visible(ring[side][member]).length);
    return 26 + CHARACTER_WIDTH * Math.min(largest(lengths), LONGEST_LABEL);
  };
  const [x, y] = [room("left", rows), room("right", columns)];
  const step = Math.max(
    13,
    Math.min(24, Math.floor(Math.min(400 / rows.size, 700 / columns.size))),
  );
  const [width, height] = [columns, rows].map(
    (places) => step * (largest([...places.values()]) + 1),
  );
  const tile = { width: step - 2, height: step - 2, rx: 2 };
  const grid = { id: "grid", x, y, width: step, height: step, patternUnits: "userSpaceOnUse" };
  const [left, right] = SIDES.map((side) => visible(run.sides[side]));
  const size = {
    width: x + Math.max(width, CHARACTER_WIDTH * right.length),
    height: y + Math.max(height, CHARACTER_WIDTH * left.length),
  };
  const block = svg(
    "svg",
    { ...size, role: "img", "aria-label": "The ring's edges" },
    svg("pattern", grid, svg("rect", { ...tile, class: "absent" })),
    svg("rect", { x, y, width, height, fill: "url(#grid)" }),
    svg("text", { x, y: 11 }, right),
    svg("text", { "text-anchor": "end", transform: `translate(11 ${y}) rotate(-90)` }, left),
  );
  const gap = (side, places) => {
    const named = [...places.keys()].filter((member) => member < ring.named[side]).length;
    return named < places.size ? step * named : null;
  };
  const [below, beside] = [gap("left", rows), gap("right", columns)];
  if (below !== null)
    block.append(svg("rect", { x, y: y + below, width, height: step, class: "gap" }));
  if (beside !== null)
    block.append(svg("rect", { x: x + beside, y, width: step, height, class: "gap" }));

  const middle = (place) => step * place + step / 2 - 1;
  for (const [member, place] of rows) {
    const position = { x: x - 6, y: y + middle(place), "text-anchor": "end" };
    block.append(label("left", ring.left[member], position));
  }
  for (const [member, place] of columns) {
    const transform = `translate(${x + middle(place)} ${y - 6}) rotate(-90)`;
    block.append(label("right", ring.right[member], { transform }));
  }
  ring.links.left.forEach((left, at) => {
    const [right, time] = [ring.links.right[at], ring.links.time?.[at]];
    if (!rows.has(left) || !columns.has(right)) return;
    const place = { x: x + step * columns.get(right), y: y + step * rows.get(left) };
    const words = [visible(ring.left[left]), visible(ring.right[right])];
    if (ring.links.time) words.push(moment(time));
    const style = shade(ring.links.time, time);
    const tip = svg("title", {}, words.join("\n"));
    block.append(svg("rect", { ...tile, ...place, class: "edge timed", style }, tip));
  });
  return block;
}

// Bars of edges over time, in the block's colours.
function drawTimeline(times) {
  const [width, height, top] = [320, 84, 16];
  const span = times.at(-1) - times[0];
  const counts = Array(BARS).fill(0);
  for (const time of times)
    counts[Math.min(Math.floor((BARS * (time - times[0])) / span), BARS - 1)]++;
  const most = Math.max(...counts);
  const bars = counts.flatMap((count, at) => {
    const [from, tall] = [
      times[0] + (at * span) / BARS,
      Math.max(((height - top) * count) / most, 2),
    ];
    const shape = {
      x: (at * width) / BARS,
      y: height - tall,
      width: width / BARS - 1,
      height: tall,
    };
    const tip = svg("title", {}, `${counted(count, "edge")} from ${moment(from)}`);
    return count ? svg("rect", { ...shape, class: "timed", style: shade(times, from) }, tip) : [];
  });
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height + 18}`, role: "img", "aria-label": "Edges over time" },
    ...bars,
    svg("line", { x2: width, y1: height, y2: height, class: "axis" }),
    svg("text", { y: 10 }, `tallest bar: ${counted(most, "edge")}`),
    svg("text", { y: height + 15 }, moment(times[0])),
    svg("text", { y: height + 15, x: width, "text-anchor": "end" }, moment(times.at(-1))),
  );
}

// A member's own earlier edges can stretch a ring's span, so this also says where most of it lies.
function describeTimes(times, edges) {
  const span = times.at(-1) - times[0];
  if (!span) return `${edges} are all from ${moment(times[0])}.`;
  const most = Math.ceil(0.8 * times.length) - 1;
  const spans = times.slice(most).map((time, at) => time - times[at]);
  const shortest = spans.reduce((a, b) => Math.min(a, b));
  const whole = `${edges} came within ${duration(span)}`;
  if (2 * shortest > span) return `${whole}.`;
  const from = moment(times[spans.indexOf(shortest)]);
  return `${whole}, and 80% of them within ${duration(shortest)} of ${from}.`;
}
