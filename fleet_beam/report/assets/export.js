// A ring's edges as files. Every id stays text.

const quoted = (text) => `"${text.replaceAll('"', '""')}"`;

function edgesOf({ left, right, links }) {
  return links.left.map((_, at) => ({
    left: left[links.left[at]],
    right: right[links.right[at]],
    time: links.time ? exactTime(links.time[at]) : "",
  }));
}

function exactTime(micros) {
  const millis = Math.floor(micros / 1000);
  const rest = String(micros - 1000 * millis).padStart(3, "0");
  return new Date(millis).toISOString().replace("Z", `${rest}Z`).replace(".000000", "");
}

function toCsv(ring, field = quoted, names = SIDES) {
  const rows = edgesOf(ring).map(
    ({ left, right, time }) => `${field(left)},${field(right)},${time}`,
  );
  return [`${names.join(",")},time`, ...rows, ""].join("\r\n");
}

// Quoted or not, a spreadsheet reads 007 as 7, and runs =1+1. It leaves ="007" as text.
// Excel allows 255 characters between a formula's quotes, and needs a byte order mark for UTF-8.
// A formula cannot hold control characters, so those are spelled out.
function toSpreadsheetCsv(ring) {
  const parts = (id) => id.replace(/\p{Cc}/gu, spelled).match(/.{1,100}/gsu) ?? [""];
  const field = (id) => quoted(`=${parts(id).map(quoted).join("&")}`);
  return `\ufeff${toCsv(
    ring,
    field,
    SIDES.map((side) => field(run.sides[side])),
  )}`;
}

const looksLikeAFormula = (id) => /^\s*[=+\-@]/.test(id);

// XML cannot hold most control characters at all, so those are spelled out.
function xml(text) {
  return text
    .replace(/[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, spelled)
    .replace(/[<>&\t\n\r]/g, (character) => `&#${character.codePointAt(0)};`);
}

// The two sides may use the same id for different things, so a node's id is its side and number.
function toGraphml(ring) {
  const { links } = ring;
  const data = (key, text) => `<data key="${key}">${xml(text)}</data>`;
  const key = (name, owner) =>
    `  <key id="${name}" for="${owner}" attr.name="${name}" attr.type="string"/>`;
  const nodes = (side) =>
    ring[side].map(
      (id, at) => `    <node id="${side}${at}">${data("label", id)}${data("side", side)}</node>`,
    );
  const edges = links.left.map((left, at) => {
    const time = links.time ? data("time", exactTime(links.time[at])) : "";
    return `    <edge source="left${left}" target="right${links.right[at]}">${time}</edge>`;
  });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
    key("label", "node"),
    key("side", "node"),
    key("time", "edge"),
    '  <graph edgedefault="undirected">',
    ...nodes("left"),
    ...nodes("right"),
    ...edges,
    "  </graph>",
    "</graphml>",
    "",
  ].join("\n");
}

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type: `${type};charset=utf-8` }));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
