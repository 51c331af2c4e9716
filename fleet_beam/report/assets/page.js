// Starts the page, and keeps it on what its address names.
//
// A view has the `parameters` that name its subjects, a `detail`, and three methods: `start`,
// `firstLink`, and `show`, which returns a sentence if the page does not hold the subject.

const views = {
  ...(run.rings && { alerts: alertsView }),
  ...(members.left.size && { accounts: accountsView }),
  counts: countsView,
};
const allViews = { alerts: alertsView, accounts: accountsView, counts: countsView };

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const namesSubject = (view) => view.parameters.some((parameter) => address.has(parameter));
  const asked = Object.keys(allViews).find(
    (name) => address.has(name) || namesSubject(allViews[name]),
  );
  const name = asked in views ? asked : Object.keys(views)[0];
  const view = views[name];
  for (const each of Object.keys(allViews)) {
    byId(`${each}-view`).hidden = each !== name;
    byId(`show-${each}`).ariaCurrent = each === name;
  }
  if (asked !== name && namesSubject(allViews[asked] ?? view)) {
    byId("missing").textContent = `This page has no ${asked}.`;
    view.detail.hidden = true;
  } else if (namesSubject(view)) {
    view.detail.hidden = false; // A hidden chart would have no size.
    const missing = view.show(address);
    view.detail.hidden = Boolean(missing);
    byId("missing").textContent = missing ?? "";
    byId(`show-${name}`).href = missing ? `#${name}` : location.hash;
  } else if (view.firstLink()) {
    go(view.firstLink(), { step: true });
  } else {
    byId("missing").textContent = "";
    view.detail.hidden = true;
  }
  return view;
}

// A tab leads to its list, and any other link to a detail.
let cameByTab = false;
byId("tabs").onclick = (event) => (cameByTab = event.target.hash !== location.hash);
onhashchange = () => {
  const { detail } = followAddress();
  if (!cameByTab && !detail.hidden && !reveal(detail)) detail.focus({ preventScroll: true });
  cameByTab = false;
};

document.title = `Butterflies in ${visible(run.title)}`;
document.body.classList.toggle("snapshot", snapshot);
byId("title").textContent = visible(run.title);
byId("overview").append(
  ...[
    run.runs > 1 && counted(run.runs, "run"),
    counted(streamCount, "stream"),
    counted(run.reports, "estimate"),
    run.timed && `${when(run.ticks[0])} to ${when(run.ticks.at(-1))}`,
    windows.length === 1 && windows[0] && `window ${windows[0]}`,
    `algorithm ${run.algorithms.join(", ")}`,
  ]
    .filter(Boolean)
    .flatMap((text, at) => [at ? " · " : "", html("span", {}, text)]),
);
byId("tabs").hidden = Object.keys(views).length === 1;
byId("show-alerts").textContent = `Alerts (${number(run.rings?.alerts ?? 0)})`;
for (const name of Object.keys(allViews)) byId(`show-${name}`).hidden = !(name in views);
for (const view of Object.values(views)) view.start();

const cameByLink = location.hash !== "";
const { detail } = followAddress();
if (cameByLink && !detail.hidden) reveal(detail);
