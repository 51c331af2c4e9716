// A series over time, with one chosen point that is read out in words below it.

const ZOOM = 2;

class Chart {
  #range = null; // The ticks at the two ends, or null for all of the series.

  // `onChoice(point)` is to call `show` again with that point.
  constructor(holder, onChoice) {
    const controls = [
      ["◀", "Previous report", "ArrowLeft", () => this.#step(-1)],
      ["▶", "Next report", "ArrowRight", () => this.#step(1)],
      ["+", "Zoom in", "+", () => this.#zoom(1 / ZOOM)],
      ["−", "Zoom out", "-", () => this.#zoom(ZOOM)],
      ["All", "Show all", "0", () => this.#zoom(Infinity)],
    ];
    const keys = {
      ...Object.fromEntries(controls.map(([, , key, action]) => [key, action])),
      "=": () => this.#zoom(1 / ZOOM),
      Home: () => this.#step(-Infinity),
      End: () => this.#step(Infinity),
      PageUp: () => this.#leap(-1),
      PageDown: () => this.#leap(1),
    };
    const onkeydown = (event) => {
      if (!keys[event.key] || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      keys[event.key]();
    };
    const button = ([text, title, , onclick]) =>
      html("button", { title, ariaLabel: title, onclick }, text);
    const help =
      "On the chart, ← and → step, Page Up and Page Down go from alert to alert," +
      " + and − zoom, and 0 shows all.";
    const buttons = html("div", { className: "controls" }, ...controls.map(button));
    this.onChoice = onChoice;
    this.plot = html("div", { className: "plot", tabIndex: 0, role: "slider", onkeydown });
    this.readout = html("p", { className: "readout" });
    holder.append(
      this.plot,
      html("div", { className: "controls" }, this.readout, buttons),
      html("p", { className: "note keys" }, help),
    );
    const redraw = () => this.line && this.plot.clientWidth && this.#draw();
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    addEventListener("resize", redraw);
  }

  // A line has `ticks` and `y`, the `unit` of y, the ticks of `alerts`, and `words(point)`. It may
  // have `lower` and `upper`, and be `dotted`. The zoom stays as long as its `subject` does.
  show(line, point) {
    if (line.subject !== this.line?.subject) this.#range = null;
    Object.assign(this, { line, point });
    const [range, tick] = [this.#range, line.ticks[point]];
    if (range && (tick < range[0] || tick > range[1])) this.#zoom(1);
    else this.#draw();
  }

  #step(count) {
    this.onChoice(Math.min(Math.max(this.point + count, 0), this.line.ticks.length - 1));
  }

  #leap(direction) {
    const { ticks, alerts } = this.line;
    const ahead = [...ticks.keys()].filter(
      (point) => direction * (point - this.point) > 0 && alerts.includes(ticks[point]),
    );
    if (ahead.length) this.onChoice(ahead.at(direction > 0 ? 0 : -1));
  }

  // Zooms around the chosen point, down to the distance between its neighbours.
  #zoom(factor) {
    const { ticks } = this.line;
    const [first, last, tick] = [ticks[0], ticks.at(-1), ticks[this.point]];
    const [from, to] = this.#range ?? [first, last];
    const least =
      2 * Math.max((ticks[this.point + 1] ?? tick) - tick, tick - (ticks[this.point - 1] ?? tick));
    const width = Math.max(factor * (to - from), least);
    const start = Math.min(Math.max(tick - width / 2, first), last - width);
    this.#range = width < last - first ? [start, start + width] : null;
    this.#draw();
  }

  #draw() {
    const { ticks, words, unit } = this.line;
    const text = `${when(ticks[this.point])}: ${words(this.point)}`;
    this.readout.replaceChildren(...unbroken(text));
    Object.assign(this.plot, {
      ariaLabel: `Chart of ${unit}`,
      ariaValueMin: 0,
      ariaValueMax: ticks.length - 1,
      ariaValueNow: this.point,
      ariaValueText: text,
    });
    const isNew = !this.plot.data;
    // Plotly takes longer to start than all the rest, so it waits for the first chart.
    if (!window.Plotly) document.head.append(html("script", {}, byId("library").text));
    const settings = { displayModeBar: false, showTips: false };
    Plotly.react(this.plot, this.#traces(), this.#layout(), settings);
    if (!isNew) return;
    this.plot.on("plotly_click", ({ points }) => this.onChoice(points[0].pointIndex));
    this.plot.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((name) => name.startsWith("xaxis"))) return;
      const { autorange, range } = this.plot.layout.xaxis;
      this.#range = autorange ? null : range.map(fromAxis);
      this.#draw();
    });
  }

  #traces() {
    const { ticks, y, lower, upper, words, dotted } = this.line;
    const x = ticks.map(toAxis);
    const [color, wash] = [colour("line"), colour("wash")];
    const band = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
    const interval = !lower
      ? []
      : x.length === 1
        ? [{ ...band, x: [x[0], x[0]], y: [lower[0], upper[0]], line: { width: 24, color: wash } }]
        : [
            { ...band, y: lower },
            { ...band, y: upper, fill: "tonexty", fillcolor: wash },
          ];
    const series = {
      x,
      y,
      mode: dotted ? "markers" : x.length > 40 ? "lines" : "lines+markers",
      line: { color, width: 2 },
      marker: { color, size: 5 },
      text: ticks.map((tick, point) => `${when(tick)}<br>${words(point)}`),
      hovertemplate: "%{text}<extra></extra>",
    };
    const marker = { color: colour("text"), size: 10 };
    const place = { x: [x[this.point]], y: [y[this.point]], cliponaxis: false };
    return [...interval, series, { ...place, mode: "markers", marker, hoverinfo: "skip" }];
  }

  #layout() {
    const { ticks, y, upper, unit, alerts } = this.line;
    const range = this.#range;
    const inSight = (_, point) =>
      (ticks[point + 1] ?? Infinity) > range[0] && (ticks[point - 1] ?? -Infinity) < range[1];
    const highest = range && largest([y, upper ?? []].flatMap((values) => values.filter(inSight)));
    const axis = { gridcolor: colour("rule"), zerolinecolor: colour("rule"), automargin: true };
    const dashed = { type: "line", yref: "paper", y0: 0, y1: 1 };
    const line = { color: colour("rise"), width: 1, dash: "dash" };
    return {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      margin: { t: 10, r: 30, b: 30, l: 40 },
      font: { family: "system-ui, sans-serif", color: colour("faint") },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      showlegend: false,
      hovermode: "x",
      shapes: alerts.map((tick) => ({ ...dashed, x0: toAxis(tick), x1: toAxis(tick), line })),
      xaxis: {
        ...axis,
        type: run.timed ? "date" : "linear",
        title: { text: run.timed ? "time (UTC)" : "rows read" },
        ...(range && { range: range.map(toAxis) }),
        ...(ticks.length === 1 && { tickvals: [toAxis(ticks[0])], ticktext: [when(ticks[0])] }),
      },
      yaxis: {
        ...axis,
        fixedrange: true,
        rangemode: "tozero",
        title: { text: unit },
        ...(highest > 0 && { range: [0, 1.05 * highest] }),
      },
    };
  }
}

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const toAxis = (tick) => (run.timed ? iso(tick, 23) : tick);

function fromAxis(value) {
  if (!run.timed) return value;
  const [day, time = "00:00"] = value.split(" ");
  return 1000 * Date.parse(`${day}T${time.slice(0, 12)}Z`);
}
