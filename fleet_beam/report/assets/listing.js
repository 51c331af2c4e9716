// A table in pages, of which one row is chosen by mouse or keyboard and shown in a detail.

const ROWS_A_PAGE = 20;

class Listing {
  items = [];
  chosen = null;
  #page = 0;

  // `cells(item)` fills a row, `remark(item)` may add a line under it, and `link(item)` shows it.
  constructor(body, detail, { cells, link, remark = () => null, nothing }) {
    Object.assign(this, { body, detail, cells, link, remark, nothing });
    const turn = (text, step) =>
      html(
        "button",
        { className: text.toLowerCase(), onclick: () => this.#draw(this.#page + step) },
        text,
      );
    this.status = html("span", { className: "shown", role: "status" });
    this.buttons = [turn("Previous", -1), turn("Next", 1)];
    body.parentNode.after(html("div", { className: "controls" }, this.status, ...this.buttons));
  }

  // Lists other items. The choice stays if it is among them.
  fill(items) {
    this.items = items;
    this.#draw(this.#pageOf(this.chosen));
  }

  choose(item) {
    this.chosen = item;
    const focused = this.body.contains(document.activeElement);
    this.#draw(this.#pageOf(item));
    if (focused) this.body.querySelector("[aria-current=true]")?.focus();
  }

  // Shows the best match of a search, or no detail if there is none.
  showFirst() {
    if (this.items.length) go(this.link(this.items[0]), { step: true });
    else this.detail.hidden = true;
  }

  #pageOf(item) {
    return Math.floor(Math.max(this.items.indexOf(item), 0) / ROWS_A_PAGE);
  }

  #draw(page) {
    const { items, buttons } = this;
    const first = page * ROWS_A_PAGE;
    const shown = items.slice(first, first + ROWS_A_PAGE);
    const tabStop = shown.includes(this.chosen) ? this.chosen : shown[0];
    this.#page = page;
    this.body.replaceChildren(
      ...shown.flatMap((item, at) => this.#rows(first + at, item === tabStop)),
    );
    this.status.textContent = shown.length
      ? `${number(first + 1)} to ${number(first + shown.length)} of ${number(items.length)}`
      : this.nothing;
    buttons[0].disabled = page === 0;
    buttons[1].disabled = first + ROWS_A_PAGE >= items.length;
    buttons[0].hidden = buttons[1].hidden = items.length <= ROWS_A_PAGE;
  }

  #rows(place, isTabStop) {
    const item = this.items[place];
    const onclick = () => {
      go(this.link(item));
      reveal(this.detail);
    };
    const onkeydown = (event) => {
      const places = {
        ArrowUp: place - 1,
        ArrowDown: place + 1,
        Home: 0,
        End: this.items.length - 1,
      };
      const next = this.items[places[event.key]];
      if (event.altKey || event.ctrlKey || event.metaKey) return;
      if (event.key === "Enter") onclick();
      else if (next) go(this.link(next), { step: true });
      else return;
      event.preventDefault();
    };
    const [cells, remark] = [this.cells(item), this.remark(item)];
    const state = { ariaCurrent: item === this.chosen, tabIndex: isTabStop ? 0 : -1 };
    const row = html("tr", { ...state, onclick, onkeydown }, ...cells);
    if (!remark) return [row];
    const line = html("td", { colSpan: cells.length }, ...remark);
    return [row, html("tr", { className: "remark", onclick }, line)];
  }
}
