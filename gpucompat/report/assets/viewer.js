"use strict";
// The picture and its block maps on one canvas. Everything is drawn in stored pixels, then turned upright.

const INCOMPATIBLE = 1, UNCHECKED = 3;
// Okabe-Ito colours that also differ in lightness, as [r, g, b, a].
const BLUE = [0, 114, 178, 110], VERMILION = [213, 94, 0, 255], YELLOW = [240, 228, 66, 255], GREY = [150, 150, 150, 255];
const PURPLE = [204, 121, 167, 255], PALE_PURPLE = [204, 121, 167, 100], CLEAR = [0, 0, 0, 0];
const ORANGE = [255, 184, 31, 255]; // what a document draws over the picture
// [lowest score in grey levels, colour], from dark to light.
const SCORE_STEPS = [
  [0, [0, 34, 78, 255]], [1, [53, 69, 108, 255]], [2, [102, 105, 112, 255]],
  [4, [148, 142, 119, 255]], [8, [200, 184, 102, 255]], [16, [254, 232, 56, 255]],
];
const SCORE_SCALE = 8;
// In the sight map's levels: an edit would show half of the time at the first, and four times in five at the second.
const LEAST_SIGHT = 12, FAIR_SIGHT = 24;
// [lowest level of the model's map, colour, label]. Level 128 is even odds, and 8 levels are one unit of log-odds.
const SUSPICION_STEPS = [
  [0, CLEAR, "untouched"], [112, PALE_PURPLE, "probably untouched"], [128, YELLOW, "probably edited"], [144, VERMILION, "edited"],
];
const LARGEST_BLOCK = 256; // on screen, in CSS pixels

// From stored to upright coordinates, for each value of the EXIF orientation tag.
function uprightMatrix({ orientation, width: w, height: h }) {
  return new DOMMatrix({
    2: [-1, 0, 0, 1, w, 0], 3: [-1, 0, 0, -1, w, h], 4: [1, 0, 0, -1, 0, h], 5: [0, 1, 1, 0, 0, 0],
    6: [0, 1, -1, 0, h, 0], 7: [0, -1, -1, 0, h, w], 8: [0, -1, 1, 0, 0, w],
  }[orientation]);
}

async function inflate(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function loadMaps(index) {
  const maps = await load(`maps/${index}`);
  for (const name of ["status", "score", "sight", "suspicion", "flagged"]) maps[name] &&= await inflate(maps[name]);
  return maps;
}

async function loadPicture(index) {
  const image = new Image();
  image.src = `data/pictures/${index}.jpg`;
  await image.decode().catch(() => { throw new Error(`data/pictures/${index}.jpg is missing or damaged.`); });
  return image;
}

// Each layer is a colour per block and a legend of [colour, label].
function layersOf(record, maps) {
  const layers = { picture: { legend: [] } };
  if (!maps) return layers;
  const statusColours = [BLUE, VERMILION, YELLOW, GREY];
  layers.status = {
    colour: (block) => statusColours[maps.status[block]] ?? GREY,
    legend: record.statuses.map((label, status) => [statusColours[status], label]),
  };
  if (maps.flagged) {
    const colour = (block) => (!maps.flagged[block] ? CLEAR : maps.status[block] === INCOMPATIBLE ? VERMILION : YELLOW);
    layers.mask = {
      colour,
      legend: [VERMILION, YELLOW].map((each, index) => [each, `flagged, ${record.flagged[index]}`])
        .filter(([used]) => maps.flagged.some((_, block) => colour(block) === used)),
    };
  }
  if (maps.score) {
    const stepLabel = (low, next) => (next ? `${low}\u2013${next[0]}` : `${low} or more grey levels from the nearest block that fits`);
    layers.score = {
      colour: (block) => (maps.status[block] === UNCHECKED
        ? CLEAR
        : SCORE_STEPS.findLast(([low]) => maps.score[block] >= low * SCORE_SCALE)[1]),
      legend: SCORE_STEPS.map(([low, colour], step) => [colour, stepLabel(low, SCORE_STEPS[step + 1])]),
    };
  }
  if (maps.suspicion) {
    layers.suspicion = {
      colour: (block) => SUSPICION_STEPS.findLast(([low]) => maps.suspicion[block] >= low)[1],
      legend: SUSPICION_STEPS.map(([, colour, label]) => [colour, `the model says ${label}`]),
    };
  }
  if (maps.sight) {
    layers.sight = {
      colour: (block) => (maps.sight[block] < LEAST_SIGHT ? PURPLE : maps.sight[block] < FAIR_SIGHT ? PALE_PURPLE : CLEAR),
      legend: [[PURPLE, "an edit would not show"], [PALE_PURPLE, "it would often show"], [CLEAR, "it would show"]],
    };
  }
  return layers;
}

function paintBlocks(maps, colour) {
  const pixels = new ImageData(maps.columns, maps.rows);
  for (let block = 0; block < maps.status.length; block++) pixels.data.set(colour(block), 4 * block);
  const canvas = Object.assign(element("canvas"), { width: maps.columns, height: maps.rows });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

const cssColour = ([r, g, b, a]) => `rgb(${r} ${g} ${b} / ${a / 255})`;

function legendEntry([colour, label]) {
  const swatch = element("i");
  swatch.style.background = cssColour(colour);
  return element("li", "", swatch, label);
}

class Viewer {
  constructor(record, picture, maps) {
    Object.assign(this, { record, picture, maps, layers: layersOf(record, maps), upright: uprightMatrix(record) });
    this.node = document.getElementById("viewer").content.firstElementChild.cloneNode(true);
    this.canvas = this.node.querySelector("canvas");
    this.opacity = this.node.querySelector("input");
    this.readout = this.node.querySelector("output");
    this.view = new DOMMatrix(); // from upright pixels to the canvas
    this.listen();
    this.point(null);
    // Under a history that does not fit, a map full of failed blocks would look like an accusation.
    this.choose((record.is_decided && ["mask", "status"].find((name) => this.layers[name])) || "picture");
  }

  listen() {
    const { canvas } = this;
    for (const button of this.node.querySelectorAll("[data-layer]")) {
      button.disabled = !this.layers[button.dataset.layer];
      button.onclick = () => this.choose(button.dataset.layer);
    }
    for (const button of this.node.querySelectorAll("[data-zoom]")) {
      const factor = Number(button.dataset.zoom);
      button.onclick = () => (factor ? this.zoom(factor, canvas.clientWidth / 2, canvas.clientHeight / 2) : this.fit());
    }
    this.opacity.oninput = () => this.draw();
    canvas.onwheel = (event) => {
      // A plain wheel still scrolls the page; pinching on a touchpad arrives with ctrlKey set.
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
    };
    canvas.ondblclick = (event) => this.zoom(2, event.offsetX, event.offsetY);
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointerleave = () => this.point(null);
    canvas.onpointermove = (event) => {
      if (canvas.hasPointerCapture(event.pointerId)) this.move(new DOMMatrix().translate(event.movementX, event.movementY));
      this.point({ x: event.offsetX, y: event.offsetY });
    };
    const observer = new ResizeObserver(() => (canvas.isConnected ? this.fit() : observer.disconnect()));
    observer.observe(canvas);
  }

  choose(name) {
    const layer = this.layers[name];
    this.overlay = layer.colour && paintBlocks(this.maps, layer.colour);
    for (const button of this.node.querySelectorAll("[data-layer]")) button.ariaPressed = button.dataset.layer === name;
    const drawnOver = this.record.overlays?.length ? [[ORANGE, "the document draws over it here"]] : [];
    this.node.querySelector(".legend").replaceChildren(...[...layer.legend, ...drawnOver].map(legendEntry));
    this.draw();
  }

  fit() {
    this.frame({ x: 0, y: 0, width: this.record.width, height: this.record.height }, 1);
    this.smallest = this.view.a / 2;
  }

  // Centre a box of stored pixels, and let it fill a share of the canvas.
  frame({ x, y, width, height }, share) {
    const { clientWidth, clientHeight } = this.canvas;
    const [across, down] = this.record.orientation > 4 ? [height, width] : [width, height];
    const scale = share * Math.min(clientWidth / across, clientHeight / down);
    const centre = this.upright.transformPoint({ x: x + width / 2, y: y + height / 2 });
    this.view = new DOMMatrix().translate(clientWidth / 2, clientHeight / 2).scale(scale).translate(-centre.x, -centre.y);
    this.draw();
  }

  zoom(factor, x, y) {
    const scale = Math.max(this.smallest, Math.min(LARGEST_BLOCK / 8, this.view.a * factor));
    this.move(new DOMMatrix().translate(x, y).scale(scale / this.view.a).translate(-x, -y));
  }

  move(change) {
    this.view = change.multiply(this.view);
    this.draw();
  }

  point(position) {
    const { maps, record } = this;
    const { x, y } = position ? this.view.multiply(this.upright).inverse().transformPoint(position) : { x: -1 };
    if (!maps || !(x >= 0 && y >= 0 && x < record.width && y < record.height)) {
      this.readout.value = `Drag to move; double-click or Ctrl+wheel to zoom${maps ? "; point at a block to read it" : ""}.`;
      return;
    }
    const row = Math.floor((y + maps.top) / 8), column = Math.floor((x + maps.left) / 8);
    const block = row * maps.columns + column;
    const score = maps.score?.[block];
    this.readout.value = `Block row ${row}, column ${column}: ${record.statuses[maps.status[block]]}`
      + (score ? `, misfit ${(score / SCORE_SCALE).toFixed(1)}${score === 255 ? " or more" : ""}` : "")
      + (maps.flagged?.[block] ? ", flagged" : "")
      + (maps.sight?.[block] < LEAST_SIGHT ? "; an edit would not show here" : "");
  }

  draw() {
    const { canvas, maps, record, picture } = this;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    context.save();
    context.setTransform(context.getTransform().multiply(this.view).multiply(this.upright));
    context.rect(0, 0, record.width, record.height);
    context.clip();
    context.fillStyle = "#404040";
    context.fill();
    // Single pixels are worth seeing only where the preview has them all.
    context.imageSmoothingEnabled = this.view.a < 4 || picture?.width < record.width;
    if (picture) context.drawImage(picture, 0, 0, record.width, record.height);
    if (this.overlay) {
      context.imageSmoothingEnabled = this.view.a < 1 / 8;
      context.globalAlpha = this.opacity.value / 100;
      // Drain the picture's own colours, or an orange one would hide the overlay.
      context.globalCompositeOperation = "saturation";
      context.fill();
      context.globalCompositeOperation = "source-over";
      context.drawImage(this.overlay, -maps.left, -maps.top, 8 * maps.columns, 8 * maps.rows);
    }
    context.restore();
    if (record.picture) this.outline(context, record.picture, "tested part");
    // Text mostly lies on a box that blanks what was there, so its label goes below, clear of that one's.
    record.overlays?.forEach((box, index) =>
      this.outline(context, box, record.overlay_table[index + 1][0], cssColour(ORANGE), box.kind === "text"));
    if (this.overlay) record.regions?.forEach((region, index) => this.outline(context, region, index + 1));
  }

  outline(context, { x, y, width, height }, label, colour = "#fff", isLabelBelow = false) {
    const toCanvas = this.view.multiply(this.upright);
    const a = toCanvas.transformPoint({ x, y }), b = toCanvas.transformPoint({ x: x + width, y: y + height });
    const left = Math.min(a.x, b.x) - 2, top = Math.min(a.y, b.y) - 2;
    for (const [strokeStyle, lineWidth] of [["#0009", 4], [colour, 1.5]]) {
      Object.assign(context, { strokeStyle, lineWidth });
      context.strokeRect(left, top, Math.abs(a.x - b.x) + 4, Math.abs(a.y - b.y) + 4);
    }
    Object.assign(context, { font: "bold 12px system-ui, sans-serif", fillStyle: colour });
    const bottom = Math.max(a.y, b.y), above = bottom > 0 ? Math.max(0, top - 17) : top - 17;
    const labelTop = isLabelBelow && bottom + 19 < this.canvas.clientHeight ? bottom + 2 : above;
    context.fillRect(left - 1, labelTop, context.measureText(label).width + 10, 17);
    context.fillStyle = "#000";
    context.fillText(label, left + 4, labelTop + 13);
  }
}
