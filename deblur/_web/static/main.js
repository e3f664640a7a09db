// The page as a whole. The server owns the picture and its state, and this keeps the page in step with it.

import { Refusal, ask, askJson, download, latestOnly, upload } from "./api.js";
import { describe, rounded, textOf } from "./blurs.js";
import { Controls } from "./controls.js";
import { $, setText } from "./fields.js";
import { attachGestures } from "./gestures.js";
import { SettingsHistory, same } from "./history.js";
import { Stage } from "./stage.js";
import { Tiles } from "./tiles.js";

const GONE = "The server has stopped. Run deblur view again, and open the address that it prints.";
const WORKING = {
  estimating: "Finding the blur…",
  planning: "Studying the picture…",
  restoring: "Restoring…",
  combining: "Combining the frames…",
  checking: "Checking the fit…",
};
const TOOL_HINTS = {
  move: "Drag to pan, and scroll to zoom.",
  streak: "Drag along a streak, from one end to the other.",
  region: "Drag a box round the part to restore.",
};

let state = { version: -1, phase: "loading" };
let picture = null; // its description, with its `number` and the `base` of its addresses
let history = null;
let opening = null; // the upload that is under way
let saving = null; // "waiting" for the result, or "writing" it
let refused = null; // the last settings that the server did not take
let isGone = false;
let lastView = "";
let lastMap = "";

const stage = new Stage($("canvas"), $("divider"), (view, scale) => {
  setText($("zoom"), `${scale < 0.1 ? rounded(100 * scale, 2) : Math.round(100 * scale)}%`);
  const record = { page: stage.tiles.page, box: [view.x, view.y, view.width, view.height] };
  const text = JSON.stringify([picture.number, record]);
  if (text !== lastView && view.width > 0 && view.height > 0) sendView(picture.base, record);
  lastView = text;
});
const controls = new Controls(steer, complain, render);
const sendView = latestOnly((base, record) => ask(`${base}view`, "PUT", record).catch(() => {}));
const sendSettings = latestOnly(async (base, settings) => {
  try {
    await accept(await askJson(`${base}settings`, "PUT", settings));
  } catch (error) {
    if (base !== picture.base) return;
    refused = settings;
    if (history.now === settings) history.revertTo(state.settings);
    complainOf(error);
  }
});

function complain(text) {
  $("alert").hidden = !text;
  setText($("alert-text"), text);
}

function complainOf(error, prefix = "") {
  complain(error instanceof Refusal ? prefix + error.message : GONE);
}

/** Change some settings. The promise tells whether the server took them. */
async function steer(changes, drag = null) {
  const settings = { ...history.now, ...changes };
  controls.release(changes);
  if (same(settings, history.now)) {
    complain("");
    render();
    return true;
  }
  history.push(settings, drag);
  await send();
  return refused !== settings;
}

async function send() {
  complain("");
  const sent = sendSettings(picture.base, history.now);
  render();
  await sent;
  render();
}

/** Go back or forth in the history. */
function travel(way) {
  history[way]();
  controls.release(history.now);
  send();
}

/** Take a state of the server, unless a later one has overtaken it. */
async function accept(next) {
  if (next.picture && next.picture !== picture?.number) {
    const base = `pictures/${next.picture}/`;
    const description = await askJson(`${base}description`);
    if (next.picture > (picture?.number ?? 0)) show({ ...description, number: next.picture, base }, next.settings);
  }
  if (next.version < state.version || (picture && next.picture !== picture.number)) return;
  state = next;
  if (picture) {
    if (!sendSettings.busy && !same(state.settings, history.now)) history.revertTo(state.settings); // another tab
    stage.tiles.painted(state.serial, state.changes);
    stage.redraw();
  }
  render();
}

function show(description, settings) {
  [picture, history, saving] = [description, new SettingsHistory(settings), null];
  const [{ width, height }, count] = [picture.pages[0], picture.pages.length];
  document.body.classList.add("has-picture");
  document.title = `${picture.name} – deblur`;
  setText($("name"), picture.name);
  const depth = picture.integers ? `${picture.bits} bits` : "floats";
  const frames = picture.frames ? `, ${picture.frames} frames` : "";
  setText($("facts"), `${width} × ${height}, ${depth}${count > 1 ? `, ${count} pages` : ""}${frames}`);
  $("pages").hidden = count === 1;
  Object.assign($("page"), { max: count, value: 1 });
  $("curve").value = "linear";
  $("stops").value = $("black").value = 0;
  $("map").checked = false;
  controls.open(picture, picture.base);
  complain("");
  chooseTool("move");
  scrollTo(0, 0);
  stage.tiles?.close();
  stage.tiles = new Tiles(picture.base, () => stage.redraw());
  stage.split = 0.5;
  showPage();
}

function showPage() {
  const [number, before] = [$("page").valueAsNumber, stage.tiles.size];
  const page = picture.pages[number - 1];
  setText($("page-name"), `${number} of ${picture.pages.length}${page.place && ` (${page.place})`}`);
  stage.tiles.show(number - 1, page, { curve: $("curve").value, stops: $("stops").value, black: $("black").value });
  if (before?.width !== page.width || before?.height !== page.height) stage.fit(false);
  stage.redraw();
}

/** Fetch the blur map if it is wanted and is not the one that is drawn. It leaves with its result. */
async function showMap(phase) {
  const exists = phase === "done" && state.has_map && state.page === stage.tiles.page;
  const address = exists && $("map").checked ? `${picture.base}map/${state.page}?${state.revision}` : "";
  const draw = (bitmap, title) => {
    stage.map = bitmap;
    setText(stage.divider.firstElementChild, title);
    stage.redraw();
  };
  $("map").disabled = !exists && !$("map").checked;
  if (address === lastMap) return;
  lastMap = address;
  draw(null, address ? "Mapping the blur…" : "Before");
  if (!address) return;
  try {
    const response = await ask(address);
    const bitmap = await createImageBitmap(await response.blob());
    if (address === lastMap) draw(bitmap, `Blur, in squares of ${response.headers.get("Square-Side")} px`);
  } catch (error) {
    if (address === lastMap) complainOf(error);
  }
}

function statusText(phase) {
  if (isGone) return "The server has stopped.";
  if (opening) return `Opening ${opening.name}…`;
  if (saving === "writing") return `Writing ${state.output}…`;
  if (WORKING[phase]) return WORKING[phase] + (saving ? " The picture is saved when that is done." : "");
  if (phase === "stopped") return "Stopped. The restored side is not finished.";
  if (phase === "failed") return "The picture could not be restored with these settings.";
  if (!state.outcome) return "";
  if (!state.outcome.content) return "Done. The picture is unchanged.";
  return `Done. ${describe(state.outcome).filter(Boolean).join(", ")}.`;
}

function render() {
  const phase = isGone ? "gone" : sendSettings.busy && !WORKING[state.phase] ? "planning" : state.phase;
  const isBusy = Boolean(opening || WORKING[phase]);
  Object.assign(document.body.dataset, { phase: opening ? "opening" : phase, revision: state.revision ?? 0 });
  document.body.toggleAttribute("data-drawn", Boolean(state.drawn) && !sendSettings.busy);
  document.body.classList.toggle("busy", isBusy);
  setText($("limit"), `${state.largest_upload / 2 ** 20} MB`);
  setText($("status-text"), statusText(phase));
  $("progress").hidden = !isBusy;
  $("cancel").disabled = !isBusy || Boolean(opening?.isDecided);
  $("resume").disabled = isBusy || phase !== "stopped";
  const progress = opening ? opening.progress % 1 : phase === state.phase && state.progress;
  if (progress) $("progress").value = progress;
  else $("progress").removeAttribute("value");
  if (state.picture !== picture?.number) return;

  controls.show(history.now, state);
  stage.region = history.now.region;
  showMap(phase);
  setText(stage.divider.lastElementChild, phase === "done" ? "After" : "After, unfinished");
  $("undo").disabled = !history.past.length;
  $("redo").disabled = !history.future.length;
  $("reset").disabled = same(history.now, picture.first);
  if (saving === "waiting" && phase === "done") save();
  else if (saving === "waiting" && !isBusy) saving = null;
  $("save").disabled = Boolean(saving) || phase === "failed" || isGone;
}

/** Open a file, or several as a burst. The server replaces the picture only once this accepts the new one. */
async function open(files) {
  if (!files.length) return;
  const name = files.length > 1 ? `${files.length} files` : files[0].name;
  const prefix = `${name} ${files.length > 1 ? "were" : "was"} not opened. `;
  if (files.reduce((sum, { size }) => sum + size, 0) > state.largest_upload) {
    const advice = files.length > 1 ? "give them to deblur restore --combine" : "name it in the command, after deblur view";
    return complain(`${prefix}That is more than ${$("limit").textContent}; ${advice}.`);
  }
  opening?.controller.abort();
  const own = (opening = { name, progress: 0, controller: new AbortController() });
  complain("");
  render();
  try {
    const offer = await upload(files, own.controller.signal, (progress) => {
      own.progress = progress;
      render();
    });
    if (offer) {
      own.isDecided = true;
      render();
      await accept(await askJson(`pictures/${offer.picture}/accept`, "POST"));
    }
  } catch (error) {
    if (opening === own) complainOf(error, prefix);
  }
  if (opening === own) opening = null;
  render();
}

/** Save the result of the values that are shown, once it is ready. */
async function askToSave() {
  const { base } = picture;
  const mistaken = await controls.commit();
  await sendSettings.busy;
  if (base !== picture.base || saving || isGone) return;
  if (mistaken) {
    mistaken.input.focus();
    return complain(`Nothing was saved. ${$("alert-text").textContent}`);
  }
  if (state.phase === "stopped") send();
  saving = "waiting";
  render();
}

async function save() {
  saving = "writing";
  render();
  await download(`${picture.base}result`, state.output).catch(complainOf);
  saving = null;
  render();
}

function chooseTool(tool) {
  document.querySelector(`[name=tool][value=${tool}]`).checked = true;
  $("canvas").dataset.tool = tool;
  setText($("tool-hint"), TOOL_HINTS[tool]);
}

function turnPage(step) {
  $("page").stepUp(step);
  showPage();
}

const clicks = {
  open: () => $("file").click(),
  choose: () => $("file").click(),
  dismiss: () => complain(""),
  undo: () => travel("undo"),
  redo: () => travel("redo"),
  reset: () => steer(picture.first),
  resume: send,
  fit: () => stage.fit(),
  actual: () => stage.actualSize(),
  "zoom-in": () => stage.zoom(2),
  "zoom-out": () => stage.zoom(0.5),
  cancel({ detail }) {
    if (detail > 1) return; // a double click would stop the picture behind a cancelled file too
    if (opening) opening.controller.abort();
    else askJson(`${picture.base}stop`, "POST").then(accept, complainOf);
  },
  save: askToSave,
  "save-blur": () => download(`${picture.base}blur`, state.blur_file).catch(complainOf),
  map() {
    stage.split = $("map").checked ? 1 : 0.5;
    render();
  },
  async copy() {
    await navigator.clipboard.writeText(state.command).catch(() => getSelection().selectAllChildren($("command")));
    setText($("copy"), "Copied");
    setTimeout(() => setText($("copy"), "Copy"), 1500);
  },
};
const keys = {
  "+": clicks["zoom-in"],
  "=": clicks["zoom-in"],
  "-": clicks["zoom-out"],
  0: clicks.fit,
  1: clicks.actual,
  m: () => chooseTool("move"),
  s: () => chooseTool("streak"),
  r: () => chooseTool("region"),
  "[": () => turnPage(-1),
  "]": () => turnPage(1),
};

for (const [id, action] of Object.entries(clicks)) $(id).addEventListener("click", action);
for (const id of ["page", "curve", "stops", "black"]) $(id).addEventListener("input", showPage);
$("toolbar").addEventListener("change", ({ target }) => chooseTool(target.value));
$("panel").addEventListener("change", () => history.endDrag());
$("file").addEventListener("change", ({ target }) => {
  open([...target.files]);
  target.value = "";
});

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  let action;
  if ((event.ctrlKey || event.metaKey) && !event.altKey) {
    const id = { o: "open", s: "save", y: "redo", z: event.shiftKey ? "redo" : "undo" }[key];
    if (id && (picture || id === "open") && !(event.target.dataset.typing && "yz".includes(key))) {
      action = id === "save" ? askToSave : () => $(id).click();
    }
  } else if (picture && !event.target.matches("select, [type=text], [type=number]")) {
    action = keys[key];
  }
  if (!action) return;
  event.preventDefault();
  action();
});

addEventListener("paste", (event) => open([...event.clipboardData.files]));
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") open([...event.dataTransfer.files]);
  });
}

attachGestures(stage, {
  onStreak(length, angle) {
    steer({ blur: textOf({ kind: "motion", size: rounded(length), angle: Number(angle.toFixed(1)) }) });
  },
  onRegion(region) {
    steer({ region });
    chooseTool("move");
  },
});
chooseTool("move");

for (;;) {
  try {
    const next = await askJson(`state?seen=${isGone ? -1 : state.version}`);
    if (isGone) complain("");
    isGone = false;
    await accept(next);
  } catch (error) {
    isGone = !(error instanceof Refusal);
    complainOf(error);
    render();
    await new Promise((resolve) => setTimeout(resolve, 2000));
  }
}
