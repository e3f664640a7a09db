// The tiles of one picture's pyramid: fetching them, knowing when they are stale, and drawing them.

const SIDE = 512;
const KEPT = 160;
const AT_ONCE = 4;

export class Tiles {
  #tiles = new Map();
  #loading = new Set();
  #wanted = [];
  #serial = 0;
  #changes = [];

  /** `onLoad` is called when there is something new to draw. */
  constructor(base, onLoad) {
    this.base = base;
    this.onLoad = onLoad;
  }

  /** Choose the page and the stretch. What was fetched for others is drawn until it is replaced. */
  show(page, size, stretch) {
    if (this.size?.width !== size.width || this.size?.height !== size.height) this.#forget(0);
    Object.assign(this, { page, size, stretch: `${new URLSearchParams(stretch)}` });
    this.top = Math.max(0, Math.ceil(Math.log2(Math.max(size.width, size.height) / SIDE)));
  }

  /** Learn which rectangles the server has painted. */
  painted(serial, changes) {
    this.#serial = serial;
    this.#changes = changes;
  }

  /** Draw one side of the part `view` of the picture, which `place` maps to the canvas's pixels. */
  draw(context, side, view, place, scale) {
    const level = Math.min(this.top, Math.max(0, Math.floor(-Math.log2(scale))));
    const span = SIDE << level;
    for (let row = Math.floor(view.y / span); row * span < view.y + view.height; row++) {
      for (let column = Math.floor(view.x / span); column * span < view.x + view.width; column++) {
        const spot = this.#spot(side, level, column, row);
        this.#wanted.push(spot);
        const tile = this.#bestFor(spot) ?? this.#bestFor({ ...spot, side: "before" });
        if (!tile) continue;
        const [left, top] = place(spot.x, spot.y);
        const [right, bottom] = place(spot.x + spot.width, spot.y + spot.height);
        const shrink = 2 ** tile.level;
        const source = [spot.x - tile.x, spot.y - tile.y, spot.width, spot.height].map((n) => n / shrink);
        context.drawImage(tile.bitmap, ...source, left, top, right - left, bottom - top);
      }
    }
  }

  /** Fetch what the draws since the last call lacked, and say whether they lacked nothing. */
  fetchMissing() {
    const missing = this.#wanted.filter((spot) => !this.#isFresh(spot));
    const overview = this.#spot("before", this.top, 0, 0);
    this.#wanted = [];
    // The tiles that waited longest go first, or a stream of changes could starve some.
    const age = (spot) => this.#tiles.get(spot.key)?.fetched ?? 0;
    missing.sort((a, b) => age(a) - age(b));
    for (const spot of this.#isFresh(overview) ? missing : [...missing, overview]) {
      if (this.#loading.size < AT_ONCE && !this.#loading.has(spot.key)) this.#fetch(spot);
    }
    return missing.length === 0;
  }

  close() {
    this.onLoad = () => {};
    this.#forget(0);
  }

  #spot(side, level, column, row) {
    const span = SIDE << level;
    const [x, y] = [column * span, row * span];
    const [width, height] = [Math.min(span, this.size.width - x), Math.min(span, this.size.height - y)];
    return { side, level, column, row, x, y, width, height, key: [side, level, column, row].join() };
  }

  #address({ side, level, column, row }) {
    return `${this.base}tiles/${side}/${this.page}/${level}/${column}/${row}?${this.stretch}`;
  }

  /** Return the tile itself, or else the finest coarser one that holds it. */
  #bestFor({ side, level, column, row }) {
    for (let up = 0; level + up <= this.top; up++) {
      const key = [side, level + up, column >> up, row >> up].join();
      const tile = this.#tiles.get(key);
      if (!tile) continue;
      this.#tiles.delete(key);
      this.#tiles.set(key, tile);
      return tile;
    }
    return undefined;
  }

  #isFresh(spot) {
    const tile = this.#tiles.get(spot.key);
    if (tile?.address !== this.#address(spot)) return false;
    if (spot.side === "before" || tile.serial === this.#serial) return true;
    const later = this.#changes.filter(([serial]) => serial > tile.serial);
    const touches = ([, page, x, y, width, height]) =>
      page === this.page &&
      x < spot.x + spot.width && spot.x < x + width &&
      y < spot.y + spot.height && spot.y < y + height;
    if (later.length < this.#serial - tile.serial || later.some(touches)) return false;
    tile.serial = this.#serial;
    return true;
  }

  async #fetch(spot) {
    const [address, serial, size] = [this.#address(spot), this.#serial, this.size];
    this.#loading.add(spot.key);
    try {
      const bitmap = await createImageBitmap(await (await fetch(address)).blob());
      if (size.width === this.size.width && size.height === this.size.height) {
        this.#tiles.get(spot.key)?.bitmap.close();
        this.#tiles.set(spot.key, { ...spot, address, serial, bitmap, fetched: performance.now() });
        this.#forget(KEPT);
      }
    } catch {
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
    this.#loading.delete(spot.key);
    this.onLoad();
  }

  #forget(kept) {
    for (const [key, tile] of this.#tiles) {
      if (this.#tiles.size <= kept) break;
      tile.bitmap.close();
      this.#tiles.delete(key);
    }
  }
}
