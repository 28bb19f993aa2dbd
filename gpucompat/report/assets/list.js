"use strict";
// The left-hand side: every file, filtered and sorted in memory and shown a page at a time.

const PAGE = 100;
const NARROW = matchMedia("(max-width: 940px)");
const byId = (id) => document.getElementById(id);
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);
const ORDERS = {
  path: (a, b) => compare(a.text, b.text),
  verdict: (a, b) => a.rank - b.rank || ORDERS.strength(b, a) || b.flagged - a.flagged,
  history: (a, b) => (parseInt(a.history) || 0) - (parseInt(b.history) || 0) || compare(a.history, b.history),
  flagged: (a, b) => a.flagged - b.flagged,
  coverage: (a, b) => compare(parseInt(a.coverage || 101), parseInt(b.coverage || 101)), // the least first
  strength: (a, b) => compare(a.strength ?? -Infinity, b.strength ?? -Infinity),
};

function toFile([path, group, reason, history, flagged, strength, state, evidence, coverage, makers], index, report) {
  const remarks = [evidence === "statistical" && "statistical evidence", report.warnings[state] && `source ${state}`].filter(Boolean);
  const text = [path, reason, report.reasons[reason], makers, ...remarks].join("\n").toLowerCase();
  const rank = report.groups.findIndex(([name]) => name === group);
  return { index, path, group, reason, history, flagged, coverage, strength, state, remarks, text, rank };
}

// The folders that every path starts with, which the list leaves out.
function sharedFolders(files) {
  // A backslash that starts a name's escape, as in \xe9, is no Windows separator.
  const parent = (path) => path.match(/^.*(\/|\\(?!x[0-9a-f]{2}|u[0-9a-f]{4}))(?=.)/)?.[0] ?? "";
  let shared = parent(files[0]?.path ?? "");
  for (const { path } of files) {
    while (!path.startsWith(shared)) shared = parent(shared);
  }
  return shared;
}

class FileTable {
  constructor(report) {
    Object.assign(this, { report, files: report.rows.map((row, index) => toFile(row, index, report)), group: null, reason: null });
    this.shared = sharedFolders(this.files);
    this.files.sort(ORDERS.path);
    byId("filters").append(...[[null], ...report.groups].map(([group, label]) => this.filterButton(group, label)));
    byId("search").oninput = () => {
      this.reason = null;
      this.filter();
    };
    byId("previous").onclick = () => this.turnTo(this.page - 1);
    byId("next").onclick = () => this.turnTo(this.page + 1);
    for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => this.sort(button.dataset.key);
    window.onhashchange = () => this.open();
    this.sort("verdict");
    this.open();
  }

  filterButton(group, label) {
    const count = this.files.filter((file) => !group || file.group === group).length;
    const button = element("button", "", group ? verdictLabel(group, label) : "all", ` ${number(count)}`);
    button.dataset.group = group ?? "";
    button.ariaPressed = !group;
    button.onclick = () => this.choose(group, null);
    return button;
  }

  choose(group, reason) {
    if (reason || this.reason) byId("search").value = reason ?? "";
    Object.assign(this, { group, reason });
    for (const button of byId("filters").children) button.ariaPressed = button.dataset.group === (group ?? "");
    this.filter();
  }

  sort(key) {
    this.direction = key === this.key ? -this.direction : key === "flagged" || key === "strength" ? -1 : 1;
    this.key = key;
    this.files.sort((a, b) => this.direction * ORDERS[key](a, b));
    for (const button of document.querySelectorAll("[data-key]")) {
      button.parentNode.ariaSort = button.dataset.key !== key ? null : this.direction > 0 ? "ascending" : "descending";
    }
    this.filter();
  }

  filter() {
    const text = byId("search").value.toLowerCase();
    this.matching = this.files.filter((file) => (!this.group || file.group === this.group)
      && (this.reason ? file.reason === this.reason : file.text.includes(text)));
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
      element("td", "", verdictLabel(...this.report.groups[file.rank])),
      element("td", "", file.history),
      element("td", "", file.flagged > 0 && number(file.flagged)),
      element("td", "", file.coverage),
      element("td", "", file.strength !== null && file.strength.toFixed(1)));
    row.dataset.index = file.index;
    row.ariaCurrent = file.index === this.current;
    row.onclick = () => {
      location.hash = file.index;
      // On a narrow screen the finding lies below the list.
      byId("finding").scrollIntoView({ block: NARROW.matches ? "start" : "nearest" });
    };
    return row;
  }

  open() {
    const wanted = parseInt(location.hash.slice(1));
    this.current = wanted >= 0 && wanted < this.files.length ? wanted : this.matching[0]?.index;
    if (location.hash === "#overview") this.current = undefined;
    for (const row of byId("rows").children) row.ariaCurrent = Number(row.dataset.index) === this.current;
    showParts(this.current === undefined
      ? Promise.resolve(overviewParts(this.files, this.report, (group, reason) => this.choose(group, reason)))
      : loadFinding(this.current, this.report));
  }
}

load("index").then((report) => {
  const { files } = new FileTable(report);
  byId("unfinished").append(...report.unfinished.map(warning));
  const stale = files.filter((file) => report.warnings[file.state]).length;
  const cases = [...new Set(report.scans.map((scan) => scan.case).filter(Boolean))];
  byId("scan").textContent = [
    cases.length && `Case: ${cases.join(", ")}`,
    `${counted(files.length, "file")} in ${report.folder}`,
    report.skipped.count && `${number(report.skipped.count)} skipped`,
    stale && `${counted(stale, "source file")} missing, changed or unreadable`,
  ].filter(Boolean).join(" \u00b7 ");
}).catch((error) => byId("finding").replaceChildren(warning(error.message)));
