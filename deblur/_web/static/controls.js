// The panel: it shows the settings and what the server found, and reports what the user changes.

import { SIZES, describe, parse, rounded, sizesIn, textOf } from "./blurs.js";
import { $, Dial, Field, Mistake, setText } from "./fields.js";

const CONTENTS = { photo: "photograph", graphic: "text or drawing", points: "stars or beads" };
const USUAL = { extent: 8 };
const USUAL_NOISE = 0.01;

function readRegion(text) {
  if (/^\s*(\d{1,9}[\s,]+){3}\d{1,9}\s*$/.test(text)) return { region: text.match(/\d+/g).map(Number) };
  if (!text.trim()) return { region: null };
  throw new Mistake("Write the region as X,Y,W,H in whole pixels, such as 100,50,400,300.");
}

export class Controls {
  #blur = {};
  #angle = 0; // of the last streak
  #sides = [];
  #found = USUAL;
  #isTypingFormula = false;
  #drawn = {};

  /**
   * `steer` takes the changed settings, and the name of the slider if the change is part of a drag. It promises
   * to tell whether they were accepted. `redraw` asks for a call of `show`.
   */
  constructor(steer, complain, redraw) {
    const host = { steer, complain, redraw };
    const reshape = (change) => ({ blur: textOf({ ...this.#blur, ...change }) });
    this.steer = steer;
    this.size = new Dial("size", "blur", host, (size) => reshape({ size }));
    this.angle = new Dial("angle", "blur", host, (angle) => reshape({ angle: Number(angle.toFixed(3)) }));
    this.strength = new Dial("strength", "strength", host, (strength) => ({ strength }));
    this.noise = new Dial("noise", "noise", host, (percent) => ({ noise: rounded(percent / 100, 6) }));
    this.angle.limit([-360, 360], [0, 180], 0.5);
    this.strength.limit([0.1, 10], [0.1, 10]);
    this.noise.limit([0, 99], [0.05, 20]);
    this.formula = new Field("formula", "blur", host, (text) => ({ blur: text.trim() || "auto" }));
    this.region = new Field("region", "region", host, readRegion);
    this.axes = new Field("axes", "axes", host, (text) => ({ axes: text.trim().toUpperCase() || null }));
    this.fields = [this.size, this.angle, this.formula, this.strength, this.noise, this.region, this.axes];

    const on = (id, change) => $(id).addEventListener("change", ({ target }) => steer(change(target)));
    on("kind", ({ value }) => this.#kindChosen(value));
    on("measure-noise", ({ checked }) => ({ noise: checked ? null : rounded(this.#found.noise || USUAL_NOISE, 2) }));
    on("content", ({ value }) => ({ content: value }));
    on("quality", ({ value }) => ({ quality: value || null }));
    on("floats", ({ checked }) => ({ as_float: checked }));
    on("format", ({ value }) => ({
      format: value === this.picture.format ? null : value,
      as_float: $("floats").checked && this.picture.float_formats.includes(value),
    }));
    $("whole").addEventListener("click", () => steer({ region: null }));
  }

  /** Prepare for a picture, as the server describes it. */
  open(picture, base) {
    Object.assign(this, { picture, base });
    [this.#found, this.#angle, this.#isTypingFormula, this.#drawn] = [USUAL, 0, false, {}];
    this.release(picture.first);
    $("format").replaceChildren(...Object.entries(picture.formats).map(([key, title]) => new Option(title, key)));
    Object.assign(this.#kindOption("given"), { hidden: !picture.given, text: `As given: ${picture.given}` });
    $("display").hidden = !picture.stretched && picture.bits <= 8;
    $("axes-row").hidden = picture.pages.length === 1;
    $("notes").replaceChildren();
    $("panel").scrollTop = 0;
  }

  /** Forget what was typed for these settings, since they have been set anew. */
  release(settings) {
    for (const field of this.fields) if (field.setting in settings) field.release();
  }

  /** Send all that is typed. The promise gives a field that was refused, if there is one. */
  async commit() {
    for (const field of this.fields) if (!(await field.commit())) return field;
    return null;
  }

  show(settings, state) {
    const { outcome } = state;
    if (outcome) this.#found = { ...outcome, extent: outcome.extent || USUAL.extent };
    const shortest = (side) => this.picture.pages.reduce((least, page) => Math.min(least, page[side]), Infinity);
    this.#sides = settings.region?.slice(2) ?? ["width", "height"].map(shortest);
    this.#showBlur(settings.blur, state);
    this.strength.show(settings.strength);
    const noise = 100 * (settings.noise ?? this.#found.noise ?? USUAL_NOISE);
    const measured = this.#found.noise ? rounded(noise, noise < 0.1 ? 2 : 3) : "";
    this.noise.show(rounded(noise, 6), settings.noise === null ? measured : rounded(noise, 6));
    $("measure-noise").checked = settings.noise === null;
    $("content").value = settings.content;
    $("quality").value = settings.quality ?? "";
    const automatic = (isAutomatic, found) => (isAutomatic && found ? `Automatic: ${found}` : "Automatic");
    setText($("content")[0], automatic(settings.content === "auto", CONTENTS[outcome?.content] ?? outcome?.content));
    setText($("quality")[0], automatic(!settings.quality, outcome?.quality));
    this.region.show(settings.region?.join() ?? "");
    this.axes.show(settings.axes ?? "");
    $("whole").disabled = !settings.region;
    $("format").value = settings.format ?? this.picture.format;
    $("floats").checked = settings.as_float;
    $("floats").disabled = !(this.picture.integers && this.picture.float_formats.includes($("format").value));
    setText($("command"), state.command);
    $("save-blur").disabled = !state.blur_file;
    this.#showCheck(state);
    this.#showCandidates(settings.blur, state);
    this.#showNotes(state);
  }

  #kindOption(kind) {
    return $("kind").querySelector(`[value=${kind}]`);
  }

  /** A new kind keeps the blur's extent. A formula changes nothing until it is typed. */
  #kindChosen(kind) {
    this.#isTypingFormula = kind === "formula";
    if (kind === "formula") {
      for (const dial of [this.size, this.angle]) dial.release();
      return {};
    }
    if (!SIZES[kind] || kind === "shake") return { blur: kind };
    const { kind: old, size } = this.#blur;
    const extent = size ? size * SIZES[old].across : this.#found.extent;
    const [least, most] = sizesIn(this.#sides, kind, this.#angle);
    const fitting = Math.min(Math.max(rounded(extent / SIZES[kind].across), least), most);
    return { blur: textOf({ kind, size: fitting, angle: this.#angle }) };
  }

  /** The size and the angle of an automatic or a chosen blur are shown too, and moving one takes the blur over. */
  #showBlur(text, { settings, candidates }) {
    const asked = parse(text);
    const isFound = ["auto", "soft", "given"].includes(asked.kind) && this.#found.psf;
    const chosen = { kind: "shake", size: candidates.find(({ blur }) => blur === text)?.extent };
    this.#blur = isFound ? parse(this.#found.psf) : asked.kind === "candidate" ? chosen : asked;
    const { kind, size, angle } = this.#blur;
    if (this.#drawn.blur !== settings.blur) this.#isTypingFormula = false;
    this.#drawn.blur = settings.blur;
    $("kind").value = this.#isTypingFormula || this.formula.isHeld ? "formula" : asked.kind;
    $("formula-row").hidden = $("kind").value !== "formula";
    $("size-row").hidden = $("angle-row").hidden = !$("formula-row").hidden;
    this.formula.show(asked.kind === "formula" ? text : "");
    this.size.enable(Boolean(SIZES[kind]));
    this.angle.enable(kind === "motion");
    if (kind === "motion") this.angle.show((this.#angle = angle));
    if (!SIZES[kind]) return;
    const top = Math.min(SIZES[kind].most, sizesIn(this.#sides, kind)[1]);
    const bottom = SIZES[kind].least < top ? SIZES[kind].least : sizesIn(this.#sides, kind)[0];
    this.size.limit(sizesIn(this.#sides, kind, angle), [bottom, top], SIZES[kind].whole ? 1 : 0);
    this.size.show(size ?? Math.round(this.#found.extent));
  }

  #showCheck({ check }) {
    const worst = check && Math.max(check.chi_square, check.coarse_chi_square);
    const verdict = check && `${check.fits ? "Good" : "Poor"}, χ² = ${worst.toFixed(worst < 100 ? 2 : 0)}`;
    setText($("check"), !check ? "Not checked yet" : check.fits === null ? "No kernel to check" : verdict);
  }

  #showCandidates(blur, { shortlist, candidates }) {
    const [base, key] = [`${this.base}candidates/${shortlist}/`, JSON.stringify([shortlist, candidates])];
    if (this.#drawn.candidates !== key) {
      this.#drawn.candidates = key;
      $("candidates").replaceChildren(...candidates.map((each) => this.#candidate(each, base + each.rank)));
    }
    for (const button of $("candidates").children) button.setAttribute("aria-pressed", button.value === blur);
    const waiting = blur === "auto" ? "The candidate blurs appear here." : "The kind “Automatic” lists candidate blurs here.";
    $("candidates").dataset.hint = this.picture.frames ? "A burst has no list of candidates." : waiting;
  }

  #candidate(candidate, address) {
    const button = $("candidate").content.firstElementChild.cloneNode(true);
    const isNetwork = candidate.psf === "network";
    const [name, size] = isNetwork ? ["Everyday", "by network"] : describe(candidate);
    for (const what of ["detail", "kernel"]) {
      Object.assign(button.querySelector(`.${what}`), { loading: "lazy", src: `${address}/${what}` });
    }
    button.querySelector(".kernel").hidden = isNetwork;
    button.querySelector(".title").textContent = name;
    button.querySelector(".hint").textContent = size || "as it is";
    button.title = `Expected gain: ${candidate.score.toFixed(1)} dB`;
    button.value = candidate.blur;
    button.addEventListener("click", () => this.steer({ blur: candidate.blur }));
    return button;
  }

  /** The last notes stay until the new ones are known, or they would flicker under a dragged slider. */
  #showNotes({ notes, error, outcome }) {
    const all = error ? [{ level: "Error", text: error }, ...notes] : notes;
    const isKnown = outcome || error || !this.#drawn.notes;
    if (!isKnown || this.#drawn.notes === JSON.stringify(all)) return;
    this.#drawn.notes = JSON.stringify(all);
    const item = ({ level, text }) => Object.assign(document.createElement("li"), { className: level, textContent: text });
    $("notes").replaceChildren(...all.map(item));
    $("notes").scrollTop = 0;
  }
}
