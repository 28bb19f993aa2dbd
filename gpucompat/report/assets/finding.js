"use strict";
// The right-hand side: one record in full.

const section = (title, ...content) => element("section", "", element("h3", "", title), ...content);
const bullets = (lines) => element("ul", "", ...lines.map((line) => element("li", "", line)));
const warning = (text) => element("p", "warning", text);

function facts(pairs) {
  const known = pairs.filter(([, value]) => value);
  return element("dl", "", ...known.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));
}

function regionTable(record, viewer) {
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const rows = record.regions.map((region, index) => {
    const button = element("button", "", index + 1);
    button.title = "Zoom to this region";
    button.disabled = !viewer;
    button.onclick = () => {
      viewer.frame(region, 0.7);
      viewer.node.scrollIntoView({ block: "nearest" });
    };
    const { origin } = region;
    return row("td", [
      button,
      `${region.width} \u00d7 ${region.height} at x ${region.x}, y ${region.y}`,
      number(region.proved ?? 0),
      number(region.suspected ?? 0),
      origin ? element("span", "", element("span", "tag", `${origin.mismatch} mismatch`), origin.message) : "not determined",
    ]);
  });
  return element("table", "regions", row("th", ["region", "stored pixels", provedLabel(record), "suspected", "origin"]), ...rows);
}

function quantisationTables(history) {
  const grid = (steps) => steps.map((step, at) => String(step).padStart(4) + (at % 8 === 7 ? "\n" : "")).join("");
  const text = (history.compressions ?? []).flatMap(({ tables }, index) =>
    tables.map((steps, channel) => `Compression ${index + 1}, ${["Y", "Cb", "Cr"][channel]}\n${grid(steps)}`));
  return element("details", "", element("summary", "", "Quantisation tables"), element("pre", "", text.join("\n")));
}

function findingParts(record, viewer) {
  const { report, history } = record;
  return [
    element("h2", "", record.path),
    element("p", "headline", verdictLabel(record.verdict),
      isDecided(record) && record.evidence && element("span", "tag", isTolerant(record) ? "tolerant evidence: statistical" : "exact evidence"),
      record.message),
    SOURCE_WARNINGS[report.source] && warning(SOURCE_WARNINGS[report.source]),
    ...report.problems.map(warning),
    viewer?.node,
    report.skipped && element("p", "faint", "This report has no picture of this file. gpucompat report --pictures all adds it."),
    element("div", "columns",
      section("What was shown", bullets(shown(record))),
      section("What was not shown", bullets(notShown(record)))),
    record.regions?.length > 0 && section("Regions", regionTable(record, viewer)),
    element("div", "columns",
      history && section(isDecided(record) ? "History" : "History tested", facts(historyFacts(record)), quantisationTables(history)),
      section("File", facts(fileFacts(record))),
      record.notes?.length > 0 && section("Notes", bullets(record.notes))),
  ].filter(Boolean);
}

async function loadFinding(index, chunkSize) {
  const chunk = await load(`records/${Math.floor(index / chunkSize)}`);
  const record = chunk.records[index % chunkSize];
  record.history = chunk.histories[record.history];
  const { report } = record;
  const noted = (error) => { report.problems.push(error.message); };
  const [picture, maps] = await Promise.all([
    report.picture && loadPicture(index).catch(noted),
    report.maps && loadMaps(index).catch(noted),
  ]);
  return findingParts(record, (picture || maps) && new Viewer(record, picture || null, maps || null));
}

let latestFinding;

async function showFinding(index, chunkSize) {
  latestFinding = index;
  const parts = await loadFinding(index, chunkSize).catch((error) => [warning(error.message)]);
  if (index !== latestFinding) return; // another file was chosen while this one loaded
  const article = document.getElementById("finding");
  article.replaceChildren(...parts);
  article.scrollTop = 0;
}
