"use strict";
// The left-hand side: every file, filtered and sorted in memory and shown a page at a time.

const VERDICTS = ["tampered", "inconclusive", "error", "consistent"];
const PAGE = 100;
const byId = (id) => document.getElementById(id);
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const ORDERS = {
  path: (a, b) => compare(a.text, b.text),
  verdict: (a, b) => a.rank - b.rank || b.flagged - a.flagged,
  history: (a, b) => (parseInt(a.history) || 0) - (parseInt(b.history) || 0) || compare(a.history, b.history),
  flagged: (a, b) => a.flagged - b.flagged,
};

function toFile([path, verdict, reason, history, flagged, source, evidence], index) {
  const remarks = [evidence === "tolerant" && "tolerant evidence", SOURCE_WARNINGS[source] && `source ${source}`].filter(Boolean);
  const text = [path, reason, ...remarks].join("\n").toLowerCase();
  return { index, path, verdict, history, flagged, remarks, text, rank: VERDICTS.indexOf(verdict) };
}

// The folders that every path starts with, which the list leaves out.
function sharedFolders(files) {
  const parent = (path) => path.slice(0, Math.max(path.lastIndexOf("/"), 0));
  let shared = parent(files[0]?.path ?? "");
  for (const { path } of files) {
    while (shared && !path.startsWith(`${shared}/`)) shared = parent(shared);
  }
  return shared && `${shared}/`;
}

class FileTable {
  constructor({ rows, chunk }) {
    Object.assign(this, { chunk, files: rows.map(toFile), verdict: null });
    this.shared = sharedFolders(this.files);
    this.files.sort(ORDERS.path);
    byId("filters").append(...[null, ...VERDICTS].map((verdict) => this.filterButton(verdict)));
    byId("search").oninput = () => this.filter();
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => this.sort(button.dataset.key);
    window.onhashchange = () => this.open();
    this.sort("verdict");
    this.open();
  }

  filterButton(verdict) {
    const count = this.files.filter((file) => !verdict || file.verdict === verdict).length;
    const button = element("button", "", verdict ? verdictLabel(verdict) : "all", ` ${number(count)}`);
    button.ariaPressed = !verdict;
    button.onclick = () => {
      this.verdict = verdict;
      for (const other of byId("filters").children) other.ariaPressed = other === button;
      this.filter();
    };
    return button;
  }

  sort(key) {
    this.direction = key === this.key ? -this.direction : key === "flagged" ? -1 : 1;
    this.key = key;
    this.files.sort((a, b) => this.direction * ORDERS[key](a, b));
    for (const button of document.querySelectorAll("[data-key]")) {
      button.parentNode.ariaSort = button.dataset.key !== key ? null : this.direction > 0 ? "ascending" : "descending";
    }
    this.filter();
  }

  filter() {
    const text = byId("search").value.toLowerCase();
    this.matching = this.files.filter((file) => (!this.verdict || file.verdict === this.verdict) && file.text.includes(text));
    this.turnTo(0);
  }

  turnTo(page) {
    const total = this.matching.length, first = page * PAGE, end = Math.min(total, first + PAGE);
    this.page = page;
    byId("rows").replaceChildren(...this.matching.slice(first, end).map((file) => this.row(file)));
    byId("scroller").scrollTop = 0;
    byId("range").textContent = total ? `${number(first + 1)}\u2013${number(end)} of ${number(total)}` : "No file matches";
    byId("previous").disabled = first === 0;
    byId("next").disabled = end === total;
  }

  row(file) {
    const link = element("a", "", file.path.slice(this.shared.length));
    link.href = `#${file.index}`;
    const row = element("tr", "",
      element("td", "", link, element("small", "", file.remarks.join(", "))),
      element("td", "", verdictLabel(file.verdict)),
      element("td", "", file.history),
      element("td", "", file.flagged > 0 && number(file.flagged)));
    row.dataset.index = file.index;
    row.ariaCurrent = file.index === this.current;
    row.onclick = () => { location.hash = file.index; };
    return row;
  }

  open() {
    const wanted = parseInt(location.hash.slice(1));
    this.current = wanted >= 0 && wanted < this.files.length ? wanted : this.matching[0]?.index;
    for (const row of byId("rows").children) row.ariaCurrent = Number(row.dataset.index) === this.current;
    if (this.current !== undefined) showFinding(this.current, this.chunk);
  }
}

load("index").then((index) => {
  const stale = index.rows.filter(([, , , , , source]) => SOURCE_WARNINGS[source]).length;
  byId("scan").textContent = `${counted(index.rows.length, "file")} in ${index.folder}`
    + (stale ? ` \u00b7 ${counted(stale, "source file")} missing, changed or unreadable` : "");
  new FileTable(index);
}).catch((error) => byId("finding").replaceChildren(warning(error.message)));
