"use strict";
// The right-hand side: one record in full. Its sentences come ready from report/account.py.

const bullets = (lines) => element("ul", "", ...lines.map((line) => element("li", "", line)));

// A table with a row for each box, whose label zooms to it.
function boxTable([heading, ...rows], boxes, viewer) {
  const numbered = rows.map(([label, ...cells], index) => {
    const button = element("button", "", label);
    button.title = "Zoom to this place";
    button.disabled = !viewer;
    button.onclick = () => {
      viewer.frame(boxes[index], 0.7);
      viewer.node.scrollIntoView({ block: "nearest" });
    };
    return [button, ...cells];
  });
  return element("div", "wide", table("regions", heading, numbered));
}

function quantisationTables(compressions) {
  const grid = (steps) => steps.map((step, at) => String(step).padStart(4) + (at % 8 === 7 ? "\n" : "")).join("");
  const text = compressions.flatMap((tables, index) =>
    tables.map((steps, channel) => `Compression ${index + 1}, ${["Y", "Cb", "Cr"][channel]}\n${grid(steps)}`));
  return element("details", "", element("summary", "", "Quantisation tables"), element("pre", "", text.join("\n")));
}

function findingParts(record, viewer, report) {
  return [
    element("h2", "", record.path),
    element("p", "headline", verdictLabel(record.group, record.label),
      record.evidence && element("span", "tag", record.evidence), record.message),
    report.warnings[record.state] && warning(report.warnings[record.state]),
    ...record.problems.map(warning),
    viewer?.node,
    record.left_out && element("p", "faint", "This report has no picture of this file. gpucompat report --pictures all adds it."),
    element("div", "columns",
      section("What was shown", bullets(record.shown)),
      section("What was not shown", bullets(record.not_shown))),
    record.region_table.length > 0 && section("Regions", boxTable(record.region_table, record.regions, viewer)),
    record.overlay_table.length > 0 && section("Drawn over the picture", boxTable(record.overlay_table, record.overlays, viewer)),
    element("div", "columns",
      record.metadata.length > 0
        && section("What the file says of itself", facts(record.metadata), element("p", "faint", record.metadata_caveat)),
      record.history.length > 0
        && section(record.is_decided ? "Compression history" : "History tested", facts(record.history), quantisationTables(record.tables)),
      section("File", facts([...record.file, ["Source", record.source]])),
      section("Test", facts(record.scan)),
      record.notes?.length > 0 && section("Notes", bullets(record.notes))),
    element("p", "faint hint", "To hand this finding on as one file, use gpucompat export."),
  ].filter(Boolean);
}

async function loadFinding(index, report) {
  const chunk = await load(`records/${Math.floor(index / report.chunk)}`);
  const record = chunk.records[index % report.chunk];
  for (const name of ["tables", "history", "not_shown", "statuses", "metadata_caveat"]) record[name] = chunk.shared[record[name]];
  const noted = (error) => { record.problems.push(error.message); };
  const [picture, maps] = await Promise.all([
    record.has_picture && loadPicture(index).catch(noted),
    record.has_maps && loadMaps(index).catch(noted),
  ]);
  return findingParts(record, (picture || maps) && new Viewer(record, picture || null, maps || null), report);
}

let latestParts;

// `promised` gives the nodes to show.
async function showParts(promised) {
  latestParts = promised;
  const parts = await promised.catch((error) => [warning(error.message)]);
  if (promised !== latestParts) return; // something else was chosen while this loaded
  const article = document.getElementById("finding");
  article.replaceChildren(...parts);
  article.scrollTop = 0;
}
