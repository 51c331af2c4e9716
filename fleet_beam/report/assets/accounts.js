// The view of accounts: a search for any id, and the chosen one's alerts, score and partners.

const MOST_PARTNERS = 10;
const MOST_OWN_EDGES = 100;

// Every id that is in a ring of the page or has a score, by side.
const members = { left: new Map(), right: new Map() };

function memberOf(side, id) {
  if (!members[side].has(id))
    members[side].set(id, { side, id, rings: [], series: [], score: null });
  return members[side].get(id);
}

for (const series of run.accounts.series) {
  const account = memberOf("left", series.id);
  account.series.push(series);
  account.score ??= largest(series.y); // The series arrive best first.
}
for (const ring of rings)
  for (const side of SIDES) for (const id of ring[side]) memberOf(side, id).rings.push(ring);

// The members that match, closest first. Each is left with its `closeness`.
function findMembers(typed) {
  const match = matcher(typed);
  const all = SIDES.flatMap((side) => [...members[side].values()]);
  for (const member of all)
    member.closeness = match(member.id, (member.folded ??= folded(member.id)));
  return all
    .filter(({ closeness }) => closeness < UNLIKE)
    .sort((a, b) => a.closeness - b.closeness);
}

// The list

const alertsOf = (member) => member.rings.filter(({ id }) => id !== null);
const scoreText = (score) => (run.accounts.ownScores ? decimal(score) : rounded(score));

const accountList = new Listing(byId("account-rows"), byId("account"), {
  link: ({ side, id }) => memberLink(side, id),
  nothing: "No id on this page matches",
  cells: (member) => [
    cell("name", html("bdi", {}, visible(member.id))),
    cell("number", number(alertsOf(member).length)),
    cell("number", member.score === null ? "" : scoreText(member.score)),
  ],
  remark: ({ side, closeness }) =>
    byId("account-search").value && [
      `${closeness === PARTIAL ? "Partly matches" : "Matches"}, as `,
      html("bdi", {}, visible(run.sides[side])),
    ],
});

function listAccounts() {
  const typed = byId("account-search").value;
  accountList.fill(typed ? findMembers(typed) : [...members.left.values()]);
}

// The chosen account, or item

const scoreChart = new Chart(byId("score-chart"), (point) => showScore(point));

function showMember(member) {
  const { side, id, series } = member;
  const edges = member.rings.flatMap((ring) => edgesAt(ring, side, id));
  byId("account-title").replaceChildren(
    html("bdi", { className: "kind" }, visible(run.sides[side])),
    " ",
    html("bdi", {}, visible(id)),
  );
  byId("account-alerts-title").textContent = run.rings?.incidents ? "Alerts" : "Rings";
  byId("account-alerts").replaceChildren(
    ...member.rings.map((ring) => membershipRow(ring, member)),
  );
  byId("account-alerts").parentNode.hidden = !member.rings.length;
  byId("no-account-alerts").hidden = member.rings.length > 0;

  byId("account-edges").replaceChildren(
    ...edges.slice(0, MOST_OWN_EDGES).map((edge) => edgeRow(side, edge)),
  );
  byId("other-side").textContent = visible(run.sides[otherSide[side]]);
  byId("own-edges").hidden = !edges.length;
  say("own-edges-title", `Its edges in those rings (${firstOf(edges, MOST_OWN_EDGES)})`);

  const name = (one) => nameOf(one) + (windows.length > 1 ? `, window ${one.window}` : "");
  byId("score-series").replaceChildren(...series.map((one, at) => new Option(name(one), at)));
  byId("score-series").hidden = series.length < 2;
  byId("scores").hidden = !series.length;
  showSeries();
}

function edgesAt({ links, ...ring }, side, id) {
  const [place, other] = [ring[side].indexOf(id), otherSide[side]];
  const edge = (at) => ({ ring, other: ring[other][links[other][at]], time: links.time?.[at] });
  return links ? links[side].flatMap((member, at) => (member === place ? edge(at) : [])) : [];
}

function membershipRow(ring, { side, id }) {
  const named = ring[side].indexOf(id) < ring.named[side];
  const role =
    ring.id === null ? "member" : !named ? "joined later" : ring.alert ? "named by it" : "member";
  const link = anchor(ringLink(ring), ring.id ?? sizeOf(ring));
  return html(
    "tr",
    {},
    cell("name hash", link),
    nameCell(ring),
    timeCell(when(ring.tick)),
    cell("time", role),
  );
}

function edgeRow(side, { other, time }) {
  const end = cell("name", memberAnchor(otherSide[side], other));
  return html("tr", {}, end, timeCell(time === undefined ? "" : moment(time)));
}

const chosenSeries = () => accountList.chosen.series[byId("score-series").value];

function showSeries() {
  const [member, series] = [accountList.chosen, chosenSeries()];
  const fromSuspects = series?.partners.length > 0;
  const partners = fromSuspects
    ? series.partners
    : member.side === "left"
      ? partnersInRings(member)
      : [];
  const row = ([id, shared]) =>
    html("tr", {}, cell("name", memberAnchor("left", id)), cell("number", number(shared)));
  byId("partner-rows").replaceChildren(...partners.map(row));
  byId("partners").hidden = !partners.length;
  byId("partners-note").textContent = fromSuspects
    ? "Shared is the most that the two had in common in one report."
    : "Shared is what the two have in common in its rings.";
  if (!series) return;
  say(
    "score-note",
    run.accounts.ownScores
      ? "The score says how unlikely it is by chance that it shares so much with its best" +
          " partners; 0 means that chance explains it. Only reports that list it have a dot."
      : "This is the score of the best ring that held it in each report. For a score of each" +
          " account's own, run with --suspects 100.",
    series.sampled && "Some scores come from a sample.",
    series.cut && "In some reports, not all of its pairs were compared.",
    series.y.length < series.reports &&
      `The peaks and troughs of ${counted(series.reports, "report")} are drawn.`,
  );
  showScore(series.y.indexOf(largest(series.y)));
}

function showScore(point) {
  const series = chosenSeries();
  const own = accountList.chosen.rings.filter((ring) => ring.alert && ring.key === series.key);
  const line = {
    subject: series,
    ticks: series.x.map((at) => run.accounts.ticks[at]),
    y: series.y,
    unit: "score",
    dotted: true,
    alerts: own.map(({ tick }) => tick),
    words: (at) => `score ${scoreText(series.y[at])}`,
  };
  scoreChart.show(line, point);
}

// The accounts that share two or more of its items in one stream, among the edges of its rings.
function partnersInRings({ id, rings: own }) {
  const shared = new Map();
  for (const ring of own.filter(({ links }) => links)) {
    const items = new Set(edgesAt(ring, "left", id).map(({ other }) => other));
    ring.links.left.forEach((left, at) => {
      const [partner, item] = [ring.left[left], ring.right[ring.links.right[at]]];
      if (partner === id || !items.has(item)) return;
      if (!shared.has(partner)) shared.set(partner, new Set());
      shared.get(partner).add(JSON.stringify([ring.key, item]));
    });
  }
  const counts = [...shared].map(([partner, items]) => [partner, items.size]);
  return counts
    .filter(([, size]) => size >= 2)
    .sort(descending(([, size]) => size))
    .slice(0, MOST_PARTNERS);
}

const accountsView = {
  parameters: Object.values(MEMBER_PARAMETER),
  detail: byId("account"),

  start() {
    const { ownScores, leftOut } = run.accounts;
    for (const heading of document.querySelectorAll(".left-name"))
      heading.textContent = visible(run.sides.left);
    byId("accounts-note").textContent = sentences(
      `The page knows the ids in its rings${ownScores ? ", and the run's suspects" : ""}.`,
      leftOut && "It has room only for the suspects with the highest scores.",
      "A score is a lead, not a verdict.",
    );
    byId("score-series").onchange = showSeries;
    byId("account-search").oninput = () => {
      listAccounts();
      accountList.showFirst();
    };
    listAccounts();
  },

  firstLink: () => accountList.items[0] && accountList.link(accountList.items[0]),

  show(address) {
    const side = SIDES.find((each) => address.has(MEMBER_PARAMETER[each]));
    const id = address.get(MEMBER_PARAMETER[side]);
    const member = members[side].get(id) ?? null;
    if (member && !accountList.items.includes(member)) {
      byId("account-search").value = side === "left" ? "" : visible(id);
      listAccounts();
    }
    accountList.choose(member);
    if (!member)
      return `This page has no alert and no score for ${visible(run.sides[side])} ${visible(id)}.`;
    showMember(member);
  },
};
