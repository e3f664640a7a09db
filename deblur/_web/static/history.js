// Undo and redo for the settings.

export const same = (a, b) => Object.keys(a).every((key) => JSON.stringify(a[key]) === JSON.stringify(b[key]));

export class SettingsHistory {
  past = [];
  future = [];
  #drag = null;
  #overwritten = null; // what could be redone before the latest step

  constructor(settings) {
    this.now = settings;
  }

  /** All the changes of one `drag` make one step. */
  push(settings, drag = null) {
    if (!drag || drag !== this.#drag) {
      this.past.push(this.now);
      this.#overwritten = this.future;
    }
    [this.now, this.future, this.#drag] = [settings, [], drag];
  }

  endDrag() {
    this.#drag = null;
  }

  undo() {
    this.#move(this.past, this.future);
  }

  redo() {
    this.#move(this.future, this.past);
  }

  /** Go back to the settings that the server has, since it refused the latest. */
  revertTo(settings) {
    if (this.past.length && same(this.past.at(-1), settings)) {
      this.past.pop();
      this.future = this.#overwritten ?? this.future;
    }
    [this.now, this.#drag, this.#overwritten] = [settings, null, null];
  }

  #move(from, to) {
    if (!from.length) return;
    to.push(this.now);
    [this.now, this.#drag, this.#overwritten] = [from.pop(), null, null];
  }
}
