// Undo and redo for the settings.

export const same = (a, b) => Object.keys(a).every((key) => JSON.stringify(a[key]) === JSON.stringify(b[key]));

export class SettingsHistory {
  past = [];
  future = [];
  #drag = null;

  constructor(settings) {
    this.now = settings;
  }

  /** All the changes of one `drag` make one step. */
  push(settings, drag = null) {
    if (!drag || drag !== this.#drag) this.past.push(this.now);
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
    if (this.past.length && same(this.past.at(-1), settings)) this.past.pop();
    [this.now, this.#drag] = [settings, null];
  }

  #move(from, to) {
    if (!from.length) return;
    to.push(this.now);
    [this.now, this.#drag] = [from.pop(), null];
  }
}
