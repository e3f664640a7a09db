// Fields that are typed in. Each holds the user's text until that is accepted, and also after it is refused.

import { rounded } from "./blurs.js";

export const $ = (id) => document.getElementById(id);
const STEPS = 240; // of a logarithmic slider

/** What was typed cannot be used. The message is a sentence for the user. */
export class Mistake extends Error {}

/** Leave an unchanged text alone, so that a selection in it lasts and a screen reader stays quiet. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export class Field {
  #sent = true;

  /** `read` turns a text into changes of the `setting`, or throws a Mistake. `host` is as for Controls. */
  constructor(id, setting, host, read) {
    Object.assign(this, { input: $(id), setting, host, read });
    this.input.addEventListener("input", () => this.#hold(false));
    for (const type of ["change", "blur"]) {
      this.input.addEventListener(type, () => this.input.ariaInvalid !== "true" && this.commit());
    }
    this.input.addEventListener("keydown", ({ key }) => {
      if (key === "Enter") this.commit();
      if (key !== "Escape") return;
      this.release();
      host.complain("");
      host.redraw();
    });
  }

  get isHeld() {
    return "typing" in this.input.dataset;
  }

  show(text) {
    if (!this.isHeld && this.input.value !== `${text}`) this.input.value = text;
  }

  release() {
    delete this.input.dataset.typing;
    this.input.ariaInvalid = null;
    this.#sent = true;
  }

  /** Send what is typed. The promise tells whether the field then shows the setting that is in force. */
  commit() {
    if (this.isHeld) this.#sent = this.#send(this.input.value);
    return this.#sent;
  }

  async #send(text) {
    try {
      const changes = this.read(text);
      this.release();
      if (await this.host.steer(changes)) return true;
      if (this.isHeld) return false; // the user has begun to mend it
      this.input.value = text;
    } catch (error) {
      if (!(error instanceof Mistake)) throw error;
      this.host.complain(error.message);
    }
    this.#hold(true);
    this.host.redraw();
    return false;
  }

  #hold(isRefused) {
    this.input.dataset.typing = "yes";
    this.input.ariaInvalid = isRefused ? "true" : null;
  }
}

/** A number field with a slider. `change` turns a number into changes of the setting. */
export class Dial extends Field {
  constructor(id, setting, host, change) {
    super(id, setting, host, (text) => (text || this.input.validity.badInput ? change(this.#number()) : {}));
    this.slider = $(`${id}-slider`);
    this.unit = this.input.parentElement.textContent.replace("px", " px");
    this.slider.addEventListener("input", () => {
      const [place, [least, most]] = [this.slider.valueAsNumber, this.ends];
      this.fromSlider = this.step ? place : Math.min(rounded(least * (most / least) ** (place / STEPS)), most);
      host.steer(change(this.fromSlider), id);
    });
  }

  /** Say what may be typed, and where the slider ends. Without a step the slider is logarithmic. */
  limit(range, ends, step = 0) {
    if (`${[ends, step]}` !== `${[this.ends, this.step]}`) this.fromSlider = null;
    Object.assign(this, { range, ends, step });
    Object.assign(this.slider, step ? { min: ends[0], max: ends[1], step } : { min: 0, max: STEPS, step: 1 });
  }

  enable(isEnabled) {
    this.input.disabled = this.slider.disabled = !isEnabled;
    if (isEnabled) return;
    this.release();
    this.input.value = "";
    this.slider.value = this.slider.min || 0;
    this.fromSlider = null;
  }

  show(value, shown = value) {
    super.show(shown);
    this.slider.setAttribute("aria-valuetext", `${shown}${this.unit}`);
    if (value === this.fromSlider) return;
    const [least, most] = this.ends;
    this.fromSlider = null;
    this.slider.value = this.step ? value : (STEPS * Math.log(Math.max(value / least, 1))) / Math.log(most / least);
  }

  #number() {
    const [number, [least, most]] = [this.input.valueAsNumber, this.range];
    if (least <= number && number <= most) return number;
    const typed = Number.isNaN(number) ? "not a number" : number + this.unit;
    throw new Mistake(`${this.input.labels[0].textContent} is ${typed}; give a number from ${least} to ${most}${this.unit}.`);
  }
}
