// The run, and the words, numbers and elements that every view is made of.
//
// Keys and ids reach the page as text nodes alone. They never go to Plotly, which reads its labels
// as markup. Times are microseconds. A tick is a time, or a count of rows in a run without times.
"use strict";

const SIDES = ["left", "right"];
const otherSide = { left: "right", right: "left" };
const SECOND = 1e6;
const DAY = 86400 * SECOND;
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("run").textContent);
const rings = run.rings?.list ?? [];

const number = new Intl.NumberFormat("en-US").format;
const decimal = new Intl.NumberFormat("en-US", { maximumFractionDigits: 2 }).format;
const rounded = (value) => number(Math.round(value));
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const firstOf = ({ length }, most) =>
  (length > most ? `the first ${number(most)} of ` : "") + number(length);
const descending = (measure) => (a, b) => measure(b) - measure(a);
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const sentences = (...parts) => parts.filter(Boolean).join(" ");

// Ids

const spelled = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
const unspelled = (text) =>
  text.replace(/\\u\{(10[\da-f]{4}|[\da-f]{1,5})\}/g, (_, code) =>
    String.fromCodePoint(`0x${code}`),
  );

// Invisible characters could make two ids look alike, so they are spelled out. A joiner that shapes
// the letters of a script such as Persian, or an emoji, is part of the name.
const HIDDEN = /(?!(?<=[^\0-\u05ff\p{C}])[\u200c\u200d])\p{C}/gu;
const visible = (text) => text.replace(HIDDEN, spelled);
const nameOf = ({ key }) => (key === null ? "all edges" : visible(key));

const folded = (text) =>
  text
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    .trim()
    .toLowerCase();
const [EXACT, ALIKE, PARTIAL, UNLIKE] = [0, 1, 2, 3];

// A function that says how closely a text matches what was typed.
function matcher(typed) {
  const exact = [typed, typed.trim(), unspelled(typed.trim())];
  const loose = folded(exact[2]);
  return (text, foldedText = folded(text)) => {
    if (exact.includes(text)) return EXACT;
    if (!loose || !foldedText.includes(loose)) return UNLIKE;
    return foldedText === loose ? ALIKE : PARTIAL;
  };
}

// Times

const isoLength = [
  [DAY, 10],
  [60 * SECOND, 16],
  [SECOND, 19],
  [0, 23],
].find(([step]) => !step || run.ticks.every((tick) => tick % step === 0))[1];
const iso = (time, length = isoLength) =>
  new Date(Math.floor(time / 1000)).toISOString().slice(0, length).replace("T", " ");
const moment = (time) => iso(time, 19);
const when = (tick) => (tick === null ? "" : run.timed ? iso(tick) : `row ${number(tick)}`);

// Elements

function html(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

function svg(name, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const entry of Object.entries(attributes)) made.setAttribute(...entry);
  made.append(...children);
  return made;
}

const cell = (className, ...children) => html("td", { className }, ...children);
const nameCell = (holder) =>
  cell(holder.key === null ? "name unnamed" : "name", html("bdi", {}, nameOf(holder)));

// Text in which no date or flag is broken at a hyphen when the screen is narrow.
const unbroken = (text) =>
  text
    .split(/(\d{4}-\d\d-\d\d|--[a-z-]+)/)
    .map((part, at) => (at % 2 ? html("span", { className: "unbroken" }, part) : part));
const say = (id, ...parts) => byId(id).replaceChildren(...unbroken(sentences(...parts)));
const timeCell = (text) => cell("time", ...unbroken(text));

function fillFacts(list, facts) {
  const fact = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  list.replaceChildren(...facts.filter(([, value]) => value).map(fact));
}
