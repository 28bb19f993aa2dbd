"use strict";
// The right-hand side, for the whole folder: totals by reason, the scans, and what they skipped.

function reasonTotals(files, report, choose) {
  const rows = report.groups.flatMap(([group, label]) => {
    const counts = new Map();
    for (const file of files) {
      if (file.group === group) counts.set(file.reason, (counts.get(file.reason) ?? 0) + 1);
    }
    return [...counts].sort((a, b) => b[1] - a[1]).map(([reason, count]) => {
      const button = element("button", "link", report.reasons[reason]);
      button.title = `List these files (${reason})`;
      button.onclick = () => choose(group, reason);
      return [verdictLabel(group, label), number(count), button];
    });
  });
  return table("totals", ["verdict", "files", "reason"], rows);
}

function scanFacts(scan) {
  const command = (scan.command ?? []).map((word) => (/^[\w./\\:=,-]+$/.test(word) ? word : JSON.stringify(word)));
  return facts([
    [`Scan ${scan.scan}`, `${scan.started} to ${scan.finished ?? "(not finished)"}`],
    ["Case", scan.case],
    ["Command", command.join(" ")],
    ["Run in", scan.folder],
  ].filter(([, value]) => value));
}

function skippedFiles({ count, rows }) {
  const link = Object.assign(element("a", "", "skipped.csv"), { href: "skipped.csv" });
  return section(`Skipped, and so not tested: ${number(count)}`,
    count > 0 && table("skipped", ["file", "skipped as"], rows),
    count > rows.length && element("p", "", `These are the first ${number(rows.length)}. `, link, " has all."));
}

function overviewParts(files, report, choose) {
  return [
    element("h2", "", "Overview"),
    section("Totals by reason", reasonTotals(files, report, choose)),
    ...(report.scans.length
      ? [section("Scans", ...report.scans.map(scanFacts)), skippedFiles(report.skipped)]
      : [element("p", "faint", "These results keep no list of their scans, or of the files that those skipped.")]),
  ];
}
