// Keys and ids reach the page through textContent alone. They never go to Plotly, which reads
// its labels as markup.
"use strict";

const ROWS_A_PAGE = 20;
const DAY = 86400000;
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const snapshot = run.series.every((series) => series.reports === 1);
const view = { matches: [], page: 0, chosen: null, point: 0 };

// Words and numbers

const number = new Intl.NumberFormat("en-US").format;
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const visible = (text) => text.replace(/\p{C}/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
const nameOf = (series) => (series.key === null ? "all edges" : visible(series.key));
const isoLength = [
  [DAY, 10],
  [60000, 16],
  [1000, 19],
  [0, 23],
].find(([step]) => !step || run.ticks.every((tick) => tick % step === 0))[1];
const iso = (tick) => new Date(tick).toISOString().slice(0, isoLength).replace("T", " ");
const when = (tick) => (run.timed ? iso(tick) : `row ${number(tick)}`);
const tickAt = (series, point) => run.ticks[series.x[point]];
const rise = (series) => (series.before === null ? 0 : series.y[series.moment] - series.before);

function countAt(series, point) {
  const count = number(series.y[point]);
  if (!series.exact || series.exact[point]) return `${count} (exact)`;
  const [lower, upper] = [series.lower[point], series.upper[point]];
  if (lower === null || upper === null) return `about ${count}`;
  return `about ${count} (${number(lower)} to ${number(upper)})`;
}

function cell(row, text, className) {
  return Object.assign(row.insertCell(), { textContent: text, className });
}

// The ranking

const descending = (measure) => (a, b) => measure(b) - measure(a);
const alphabet = new Intl.Collator(undefined, { numeric: true });
const ORDERS = {
  sharpness: () => 0, // The series arrive in this order.
  difference: descending(rise),
  peak: descending((series) => (series.peak ??= Math.max(...series.y))),
  latest: descending((series) => series.y.at(-1)),
  key: (a, b) => alphabet.compare(a.key ?? "", b.key ?? ""),
};

function filter() {
  const wanted = byId("search").value.trim().toLowerCase();
  const ranked = run.series
    .filter((series) => (series.window ?? "") === byId("window").value)
    .sort(ORDERS[byId("order").value]);
  ranked.forEach((series, place) => (series.place = place + 1));
  const name = (series) => nameOf(series).toLowerCase();
  view.matches = ranked.filter((series) => name(series).includes(wanted));
  if (wanted) view.matches.sort(descending((series) => name(series) === wanted));
  view.page = 0;
  if (view.matches.length) choose(view.matches[0]);
  showRanking();
}

function showRanking() {
  const first = view.page * ROWS_A_PAGE;
  const shown = view.matches.slice(first, first + ROWS_A_PAGE);
  byId("streams").replaceChildren(...shown.map(rankingRow));
  byId("shown").textContent = shown.length
    ? `${number(first + 1)} to ${number(first + shown.length)} of ${number(view.matches.length)}`
    : "No stream matches";
  byId("previous").disabled = view.page === 0;
  byId("next").disabled = first + ROWS_A_PAGE >= view.matches.length;
  byId("previous").hidden = byId("next").hidden = view.matches.length <= ROWS_A_PAGE;
}

function rankingRow(series) {
  const row = document.createElement("tr");
  const rose = series.before !== null;
  cell(row, number(series.place), "number");
  cell(row, nameOf(series), series.key === null ? "name unnamed" : "name").title = nameOf(series);
  cell(row, "", "history").append(sparkline(series));
  cell(
    row,
    snapshot ? number(series.y[0]) : rose ? `+${short.format(rise(series))}` : "none",
    "number",
  );
  cell(row, rose ? when(tickAt(series, series.moment)) : "", "history");
  row.tabIndex = 0;
  row.ariaCurrent = series === view.chosen;
  row.onclick = () => {
    for (const other of byId("streams").rows) other.ariaCurrent = other === row;
    choose(series);
  };
  row.onkeydown = (event) => {
    const target = { Enter: row, ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[
      event.key
    ];
    if (!target) return;
    event.preventDefault();
    target.focus();
    target.click();
  };
  return row;
}

function sparkline(series) {
  const element = (name, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const entry of Object.entries(attributes)) made.setAttribute(...entry);
    return made;
  };
  const span = run.ticks.at(-1) - run.ticks[0] || 1;
  const peak = Math.max(1, ...series.y);
  const points = series.y.map((y, point) => [
    (80 * (tickAt(series, point) - run.ticks[0])) / span,
    21 - (20 * Math.max(y, 0)) / peak,
  ]);
  const svg = element("svg", { viewBox: "0 0 80 22", "aria-hidden": true });
  svg.append(element("polyline", { points: points.join(" ") }));
  const [cx, cy] = points[series.moment];
  if (series.before !== null) svg.append(element("circle", { cx, cy, r: 2.2 }));
  return svg;
}

// The chosen stream

function choose(series) {
  view.chosen = series;
  const count = countAt(series, series.moment);
  const at = when(tickAt(series, series.moment));
  byId("key").textContent = nameOf(series);
  if (series.reports === 1) byId("rise").textContent = `One report, at ${at}: ${count}.`;
  else if (series.before === null)
    byId("rise").textContent = `The count never rose. Latest: ${count}.`;
  else
    byId("rise").textContent = `Sharpest rise at ${at}: from ${number(series.before)} to ${count}.`;
  byId("legend").textContent = [
    series.exact ? "The shading is the 95% interval." : "Every count is exact.",
    series.y.length < series.reports &&
      `The peaks and troughs of ${counted(series.reports, "report")} are drawn.`,
    Object.keys(series.top).length > 1 && "Click the chart for the top vertices of another moment.",
  ]
    .filter(Boolean)
    .join(" ");
  showMoment(series.moment);
}

function showMoment(point) {
  const series = view.chosen;
  const top = series.top[point];
  view.point = point;
  byId("moment").textContent = `Top vertices at ${when(tickAt(series, point))}`;
  byId("top").hidden = !top;
  byId("no-top").textContent = top ? "" : "Run with --top 20 to see who is behind the count.";
  ["top-left", "top-right"].forEach((id, side) => {
    const vertices = top?.[side] ?? [];
    byId(id).replaceChildren(...vertices.map((vertex) => vertexRow(vertex, vertices[0][1])));
  });
  drawChart();
}

function vertexRow([id, butterflies], largest) {
  const row = document.createElement("tr");
  cell(row, visible(id), "name");
  cell(row, number(butterflies), "number");
  row.style.setProperty("--share", `${(100 * butterflies) / (largest || 1)}%`);
  return row;
}

function drawChart() {
  const series = view.chosen;
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
  const x = series.x.map((tick) => (run.timed ? iso(run.ticks[tick]) : run.ticks[tick]));
  const band = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const traces = [
    {
      x,
      y: series.y,
      mode: x.length > 40 ? "lines" : "lines+markers",
      line: { color: colour("line"), width: 2 },
      text: series.y.map(
        (_, point) => `${when(tickAt(series, point))}<br>${countAt(series, point)}`,
      ),
      hovertemplate: "%{text}<extra></extra>",
    },
    {
      x: [x[view.point]],
      y: [series.y[view.point]],
      mode: "markers",
      marker: { color: colour("rise"), size: 10 },
      hoverinfo: "skip",
    },
  ];
  if (series.exact && x.length === 1) {
    traces.unshift({
      ...band,
      x: [x[0], x[0]],
      y: [series.lower[0], series.upper[0]],
      line: { width: 24, color: colour("wash") },
    });
  } else if (series.exact) {
    traces.unshift(
      { ...band, y: series.lower },
      { ...band, y: series.upper, fill: "tonexty", fillcolor: colour("wash") },
    );
  }
  const axis = { gridcolor: colour("rule"), zerolinecolor: colour("rule"), automargin: true };
  const layout = {
    margin: { t: 26, r: 12, b: 30, l: 50 },
    font: { family: "system-ui, sans-serif", color: colour("faint") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    showlegend: false,
    hovermode: "x",
    uirevision: run.series.indexOf(series) + 1, // Keeps the zoom until another stream is chosen.
    xaxis: {
      ...axis,
      type: run.timed ? "date" : "linear",
      title: { text: run.timed ? "time (UTC)" : "rows read" },
      ...(x.length === 1 && { tickvals: x, ticktext: [when(tickAt(series, 0))] }),
    },
    yaxis: { ...axis, rangemode: "tozero", title: { text: "butterflies" } },
  };
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  Plotly.react("chart", traces, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: buttons,
  });
}

// Start

const windows = [...new Set(run.series.map((series) => series.window ?? ""))];
const streams = new Set(run.series.map((series) => series.key)).size;
document.title = `Butterflies in ${visible(run.title)}`;
document.body.classList.toggle("snapshot", snapshot);
byId("title").textContent = visible(run.title);
byId("overview").textContent = [
  counted(streams, "stream"),
  counted(run.reports, "estimate"),
  run.timed && `${when(run.ticks[0])} to ${when(run.ticks.at(-1))}`,
  windows.length === 1 && windows[0] && `window ${windows[0]}`,
  `algorithm ${run.algorithms.join(", ")}`,
]
  .filter(Boolean)
  .join(" · ");
byId("window").append(
  ...windows.map((name) => new Option(name ? `Window ${name}` : "No window", name)),
);
byId("window").hidden = windows.length === 1;
if (snapshot) {
  byId("measure").textContent = "Butterflies";
  byId("order").replaceChildren(new Option("Highest count", "peak"), new Option("Name", "key"));
}

byId("search").oninput = byId("window").onchange = byId("order").onchange = filter;
for (const [id, step] of [
  ["previous", -1],
  ["next", 1],
]) {
  byId(id).onclick = () => {
    view.page += step;
    showRanking();
  };
}
matchMedia("(prefers-color-scheme: dark)").onchange = drawChart;
filter();
byId("chart").on("plotly_click", ({ points }) => {
  const point = points[0].pointIndex;
  if (view.chosen.top[point]) showMoment(point);
});
