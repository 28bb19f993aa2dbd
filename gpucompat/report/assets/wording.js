"use strict";
// A record in plain words.

const SOURCE_WARNINGS = {
  missing: "The source file is missing: it was moved or deleted after the scan.",
  changed: "The source file has changed since the scan. This finding is about its earlier content.",
  unreadable: "The source file cannot be read now, so it could not be compared with the one scanned.",
};

const CASES = {
  D: "JPEG, then saved losslessly",
  E: "JPEG, then JPEG again",
  F: "JPEG twice, then saved losslessly",
  chain: "Three or more JPEG compressions",
};

const isTolerant = (record) => record.evidence === "tolerant";
const isDecided = (record) => record.verdict === "tampered" || record.verdict === "consistent";

function shown(record) {
  if (record.verdict === "error") return ["Nothing: the file could not be analysed."];
  if (!isDecided(record)) return ["Nothing about edits: the test could not decide on this image."];
  const blocks = counted(record.blocks.compatible, "block");
  const part = record.exact_channels?.length < record.channels?.length ? " in brightness" : "";
  const lines = [
    isTolerant(record)
      ? `${blocks} fit the JPEG history below within a rounding allowance.`
      : `${blocks} can be reproduced bit for bit${part} from the JPEG history below.`,
  ];
  if (record.verdict === "consistent") {
    lines.push("No region contradicts that history.");
    if (record.power != null) {
      lines.push(`An edit would probably have shown: the test rejected ${Math.floor(100 * record.power)}% of blocks sampled off the grid.`);
    }
    return lines;
  }
  const { proved = 0, suspected = 0 } = record.flagged ?? {};
  if (proved) {
    lines.push(isTolerant(record)
      ? `Refuted under that allowance: ${counted(proved, "flagged block")}.`
      : `Proved: ${counted(proved, "flagged block")} cannot have come from that history, as gpucompat models it.`);
  }
  lines.push(`The picture departs from that history in ${counted(record.regions.length, "region")}, as it would after a local edit.`);
  if (!proved && suspected) lines.push("The evidence is the scores and grouping of blocks; no single block is proved incompatible.");
  return lines;
}

function notShown(record) {
  if (!isDecided(record)) {
    const lines = ["That the image is untouched, or that it was edited. It has been neither cleared nor accused."];
    if (record.blocks?.incompatible) {
      lines.push("Incompatible blocks are no sign of an edit here: a history that does not fit makes untouched blocks fail too.");
    }
    return lines;
  }
  const lines = record.verdict === "tampered"
    ? ["Who made the change, or why. Tampered means edited, not malicious: a caption or a retouched spot looks the same."]
    : ["That the image is authentic. Consistent only means that it agrees with this history: the scene may be staged or generated."];
  if (record.flagged?.suspected) {
    lines.push(`Suspected, not proved: ${counted(record.flagged.suspected, "block")} flagged by score and neighbourhood.`);
  }
  if (record.blocks.unsolved && !isTolerant(record)) {
    lines.push(`For ${counted(record.blocks.unsolved, "unsolved block")}, flagged or not, an antecedent was neither found nor ruled out.`);
  }
  lines.push("Edits made before the first compression, and whole blocks copied along the grid, leave no trace in this test.");
  if (isTolerant(record)) lines.push("Exact proof. No modelled codec reproduces this file, so the evidence is statistical.");
  if (record.channels?.length === 1 && record.history?.compressions?.[0]?.tables.length > 1) {
    lines.push("Changes of colour alone: only brightness was tested.");
  }
  if (record.blocks.unchecked) lines.push(`Anything about the ${counted(record.blocks.unchecked, "block")} left unchecked.`);
  return lines;
}

function describeCompression(compression, decoded) {
  const colour = compression.tables.length > 1;
  return [
    compression.quality == null ? "custom tables" : `quality ${compression.quality}`,
    colour ? compression.subsampling : "grey",
    decoded && compression.idct !== compression.fdct ? `${compression.fdct} DCT, ${compression.idct} inverse` : `${compression.fdct} DCT`,
    colour && compression.colour === "libjpeg9" && "libjpeg 9 colours",
    decoded && colour && compression.subsampling !== "4:4:4" && `${compression.upsampling} upsampling`,
  ].filter(Boolean).join(", ");
}

function historyFacts(record) {
  const { history } = record;
  const compressions = history.compressions ?? [];
  const isFiles = (index) => index > 0 && index === compressions.length - 1 && ["JPEG", "MPO"].includes(record.format);
  const undetermined = [history.undetermined ?? []].flat(Infinity).length > 0;
  return [
    ["Sequence", CASES[history.case]],
    ...compressions.map((compression, index) => [
      `Compression ${index + 1}`,
      describeCompression(compression, !isFiles(index)) + (isFiles(index) ? " (this file)" : ""),
    ]),
    ["Grid", history.grid && `starts at row ${history.grid[0]}, column ${history.grid[1]}`],
    ["Given", history.given?.join(", ") || "nothing"],
    ["Estimated", history.estimated?.join(", ") || "nothing"],
    ["Tables", undetermined && "the picture does not determine every step"],
  ];
}

function fileFacts(record) {
  const blocks = Object.entries(record.blocks ?? {}).filter(([, count]) => count);
  return [
    ["Image", record.width && `${record.format ?? ""} ${record.width} \u00d7 ${record.height}`],
    ["Orientation", record.orientation > 1 && `tag ${record.orientation}: shown upright, measured as stored`],
    ["Blocks", blocks.map(([status, count]) => `${number(count)} ${status}`).join(", ")],
    ["Channels tested", record.channels?.join(", ")],
    ["Reason", record.reason],
    ["Certificate", record.certificate && "stored; gpucompat verify rechecks it"],
    ["Scanned by", record.version && `gpucompat ${record.version}${record.backend ? `, ${record.backend} back end` : ""}`],
    ["Source", record.source],
    ["SHA-256", record.sha256],
  ];
}

// Tolerant evidence proves nothing, whatever its counts are called in the record.
const provedLabel = (record) => (isTolerant(record) ? "refuted" : "proved");

function statusLabels(record) {
  return isTolerant(record)
    ? ["within allowance", "refuted", "beyond allowance or undecided", "unchecked"]
    : ["compatible", "incompatible (proved)", "unsolved", "unchecked"];
}
