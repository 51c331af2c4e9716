// What is on show is named after the "#" of the page's address, so that it can be linked to.

const linkTo = (parameters) => `#${new URLSearchParams(parameters)}`;
const MEMBER_PARAMETER = { left: "account", right: "item" };

const ringLink = ({ id, handle }) => linkTo(id === null ? { ring: handle } : { alert: id });
const memberLink = (side, id) => linkTo({ [MEMBER_PARAMETER[side]]: id });

function streamLink({ key, window }, tick = null) {
  const at = tick === null ? {} : { at: run.timed ? exactTime(tick) : tick };
  return linkTo({ stream: key ?? "", ...(window && { window }), ...at });
}

const anchor = (href, text) => html("a", { href }, html("bdi", {}, text));
const memberAnchor = (side, id) => anchor(memberLink(side, id), visible(id));

// A step that is one of many, as in typing or holding an arrow key, should not add to the history.
function go(link, { step = false } = {}) {
  history[step || link === location.hash ? "replaceState" : "pushState"](null, "", link);
  followAddress();
}

// Brings a detail into sight, where it lies under its list or has been scrolled away.
function reveal(detail) {
  const { top } = detail.getBoundingClientRect();
  if (top >= 0 && top < innerHeight / 3) return false;
  detail.scrollIntoView();
  detail.focus({ preventScroll: true });
  return true;
}
