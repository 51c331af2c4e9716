// The view of alerts: their list, and the chosen one's incident.

const MOST_LISTED = 2000;
const SHORTEST_ID_PREFIX = 6;
const ringsByHandle = new Map(rings.map((ring) => [ring.handle, ring]));
const matchOf = new Map(); // For each ring that the search finds: how closely, and with what.

const sizeOf = ({ named }) => `${number(named.left)} × ${number(named.right)}`;
const alertTicks = (key) =>
  rings.filter((ring) => ring.alert && ring.key === key).map(({ tick }) => tick);

// The list

const alertList = new Listing(byId("rings"), byId("ring"), {
  link: ringLink,
  nothing: "No ring matches",
  cells: (ring) => [
    nameCell(ring),
    timeCell(when(ring.tick)),
    cell("number", sizeOf(ring)),
    cell("number", rounded(ring.score)),
  ],
  remark(ring) {
    if (!matchOf.has(ring))
      return ring.id !== null && !ring.alert ? ["Alerted before this run"] : null;
    const { closeness, kind, text } = matchOf.get(ring);
    const how = closeness === PARTIAL ? "Partly matches" : "Matches";
    return [`${how} `, html("bdi", {}, visible(kind)), " ", html("bdi", {}, visible(text))];
  },
});

function searchAlerts(typed) {
  const match = matcher(typed);
  const note = (ring, closeness, kind, text) => {
    if (closeness < (matchOf.get(ring)?.closeness ?? UNLIKE))
      matchOf.set(ring, { closeness, kind, text });
  };
  for (const member of findMembers(typed))
    for (const ring of member.rings)
      note(ring, member.closeness, run.sides[member.side], member.id);
  // A few digits are in many an alert's id by chance, so only a long start of one counts.
  const start = folded(typed);
  for (const ring of rings) {
    if (ring.key !== null) note(ring, match(ring.key), "stream", ring.key);
    if (ring.id === start || (start.length >= SHORTEST_ID_PREFIX && ring.id?.startsWith(start)))
      note(ring, match(ring.id), "alert", ring.id);
  }
}

function listAlerts() {
  const typed = byId("alert-search").value;
  const order = descending((ring) => ring[byId("alert-order").value]);
  const closeness = (ring) => matchOf.get(ring)?.closeness ?? EXACT;
  matchOf.clear();
  if (typed) searchAlerts(typed);
  const found = rings.filter((ring) => !typed || matchOf.has(ring));
  alertList.fill(found.sort((a, b) => closeness(a) - closeness(b) || order(a, b)));
}

// The chosen incident

function showRing(ring) {
  const { links } = ring;
  const place = ring.key === null ? [] : [" in ", html("bdi", {}, nameOf(ring))];
  byId("ring-title").replaceChildren(`A ring of ${sizeOf(ring)}`, ...place);
  fillFacts(byId("facts"), ringFacts(ring));
  say("ring-notes", cautions(ring));
  byId("exports").hidden = byId("drawing").hidden = !links;
  byId("members").replaceChildren(...SIDES.flatMap((side) => memberLists(ring, side)));
  byId("afterwards").hidden = ring.id === null;
  byId("later").replaceChildren(...unbroken(describeLater(ring)), ...resemblances(ring));
  byId("to-stream").href = streamLink(ring, ring.tick);
  if (!links) return;

  const spread = links.time && links.time.at(-1) > links.time[0];
  const edges = lacksEdges(ring) ? "The edges that are known" : "Its edges";
  byId("block").replaceChildren(drawBlock(ring));
  byId("timeline").replaceChildren(...(spread ? [drawTimeline(links.time)] : []));
  say(
    "acted",
    links.time
      ? describeTimes(links.time, edges)
      : "Only a run with a time --window or --within keeps the times of edges.",
  );
  byId("block-note").textContent = sentences(
    "A filled square is an edge.",
    spread && "Its colour is its time, as in the bars. Times are in UTC.",
    SIDES.some((side) => joined(ring, side).length) &&
      "Members beyond a gap joined after the alert.",
    SIDES.some((side) => ring[side].length > MOST_DRAWN[side]) &&
      "The block shows the members with the most edges, and the exports hold them all.",
  );
}

const joined = (ring, side) => ring[side].slice(ring.named[side]);
const lacksEdges = ({ links, edges }) => links?.left.length < edges;

function ringFacts(ring) {
  const full = Math.round((100 * ring.edges) / (ring.named.left * ring.named.right));
  const zone = run.timed ? " (UTC)" : "";
  const since = (count) => (count > 0 ? `, and ${number(count)} later` : "");
  return [
    [ring.alert ? `Raised${zone}` : `Reported${zone}`, when(ring.tick)],
    ["Window", ring.window],
    ...SIDES.map((side) => [
      visible(run.sides[side]),
      number(ring.named[side]) + since(joined(ring, side).length),
    ]),
    [
      "Edges",
      `${number(ring.edges)} (${full}% full)${since(ring.links?.left.length - ring.edges)}`,
    ],
    ["Score", rounded(ring.score)],
    ["Threshold", ring.threshold === null ? "none yet" : rounded(ring.threshold)],
    ["Alert id", ring.id],
  ];
}

function cautions(ring) {
  const { links, alertedAt } = ring;
  const earlier = alertedAt === null ? "" : ` at ${when(alertedAt)}`;
  return sentences(
    ring.id !== null &&
      !ring.alert &&
      `This ring has already alerted${earlier}, in a run that is not on this page. It is shown as` +
        " it first appears here. Add that run's folder for its alert and its earlier edges.",
    ring.sampled && "It was found in a sample, so members and edges may be missing.",
    ring.alert &&
      lacksEdges(ring) &&
      `The run kept only the latest ${number(links.left.length)} of its edges, so it began` +
        " earlier than is drawn, and some members have none.",
    ring.tooLarge &&
      "The page has no room for its edges or its later members. They are in the run's output.",
    links &&
      SIDES.some((side) => ring[side].some(looksLikeAFormula)) &&
      "Some ids look like formulas: in a spreadsheet, open only the CSV for spreadsheets.",
  );
}

function describeLater({ laterReports, lastSeen, peak }) {
  if (!laterReports) return "No later report names it.";
  return sentences(
    `It is in ${counted(laterReports, "later report")}, until ${when(lastSeen)}.`,
    peak && `Its score peaked at ${rounded(peak.score)}, at ${when(peak.tick)}.`,
  );
}

function resemblances(ring) {
  const name = (id) => (ringsByHandle.has(id) ? anchor(ringLink({ id }), id) : id);
  const echoes = rings.filter(({ resembles }) => resembles !== null && resembles === ring.id);
  return [
    ...(ring.resembles ? [" It resembles the earlier alert ", name(ring.resembles), "."] : []),
    ...echoes.flatMap(({ id }) => [" The later alert ", name(id), " resembles it."]),
  ];
}

function memberLists(ring, side) {
  const name = visible(run.sides[side]);
  return [
    [side, name, ring[side].slice(0, ring.named[side])],
    [`${side}-later`, `${name}, joined later`, joined(ring, side)],
  ].flatMap(([id, heading, members]) => {
    const items = members
      .slice(0, MOST_LISTED)
      .map((member) => html("li", {}, memberAnchor(side, member)));
    const title = html("h3", {}, `${heading} (${firstOf(members, MOST_LISTED)})`);
    return members.length ? [title, html("ul", { id: `members-${id}` }, ...items)] : [];
  });
}

// What the list as a whole does not show

function describeLearning() {
  const learning = run.series.filter((series) => series.learning);
  const streams = new Set(learning.map(({ key }) => key)).size;
  if (streams === 1 && streamCount === 1) return learningOf(learning[0]);
  if (streams)
    return (
      `${number(streams)} of ${counted(streamCount, "stream")} cannot alert yet, for want of a` +
      " history. Each says until when, under Counts."
    );
  const unjudged =
    rings.length && rings.every(({ id, threshold }) => id === null && threshold === null);
  return unjudged
    ? "An alert needs a history of reports to stand out from, or --alert-threshold."
    : "";
}

function describeList() {
  const { alerts, incidents } = run.rings;
  const cut = run.series.reduce((sum, series) => sum + (series.cut ?? 0), 0);
  return sentences(
    !alerts && "No alert was raised.",
    !alerts && incidents && "These rings alerted in an earlier run.",
    !incidents && (rings.length ? "These rings scored highest." : "No ring was found."),
    incidents > rings.length && `The page holds the ${number(rings.length)} highest scores.`,
    cut && `In ${counted(cut, "report")} the search was cut short, so alerts may be missing.`,
    describeLearning(),
  );
}

const alertsView = {
  parameters: ["alert", "ring"],
  detail: byId("ring"),

  start() {
    say("alerts-note", describeList());
    byId("alert-list").hidden = !rings.length;
    byId("alert-order").onchange = listAlerts;
    byId("alert-search").oninput = () => {
      listAlerts();
      alertList.showFirst();
    };
    for (const [id, ending, type, write] of [
      ["export-csv", ".csv", "text/csv", toCsv],
      ["export-sheet", "-spreadsheet.csv", "text/csv", toSpreadsheetCsv],
      ["export-graphml", ".graphml", "application/graphml+xml", toGraphml],
    ]) {
      byId(id).onclick = () =>
        download(`ring-${alertList.chosen.id}${ending}`, type, write(alertList.chosen));
    }
    listAlerts();
  },

  firstLink: () => alertList.items[0] && ringLink(alertList.items[0]),

  show(address) {
    const handle = address.get("alert") ?? address.get("ring");
    const ring = ringsByHandle.get(handle) ?? null;
    if (ring && !alertList.items.includes(ring)) {
      byId("alert-search").value = "";
      listAlerts();
    }
    alertList.choose(ring);
    if (!ring)
      return `This page has no ${address.has("alert") ? "alert" : "ring"} ${visible(handle)}.`;
    showRing(ring);
  },
};
