// Blurs as the texts that --psf takes, and in the page's words.

/** For each kind with a size: its slider's range, and how many of those sizes the blur is across. */
export const SIZES = {
  disk: { least: 1, most: 100, across: 1 },
  motion: { least: 1, most: 150, across: 1 },
  gaussian: { least: 0.3, most: 25, across: 4 },
  shake: { least: 9, most: 151, across: 1, whole: true },
};
const LONGEST = 1024; // pixels of a kernel that the command takes
const NAMES = {
  disk: "Out of focus",
  motion: "Streak",
  gaussian: "Gaussian",
  shake: "Shake",
  varying: "Varying",
  network: "Everyday blur",
  none: "No blur",
};

export const rounded = (number, digits = 3) => Number(number.toPrecision(digits));

/** Return the least and the greatest size of a kind in a picture of these sides. A streak needs its angle. */
export function sizesIn(sides, kind, angle = null) {
  const [width, height] = sides.map((side) => (side > 1 ? Math.min(side, LONGEST) : LONGEST));
  if (kind === "shake") return [3, Math.max(3, Math.floor(Math.min(width, height) / 2))];
  const turn = (angle * Math.PI) / 180;
  const [across, up] = kind === "motion" && angle !== null ? [Math.cos(turn), Math.sin(turn)] : [1, 1];
  const room = Math.min((width - 2) / Math.abs(across), (height - 2) / Math.abs(up), LONGEST);
  const most = Math.max(1, Math.floor(room)) / SIZES[kind].across;
  return [0.1, kind === "gaussian" ? Math.min(most, LONGEST / 8) : most];
}

/** Return the kind of a blur's text as the Kind control has it, and its size and angle if it has them. */
export function parse(text) {
  const [, kind, size, angle] = /^(\w+)(?::([\d.]+)(?:,(-?[\d.]+))?)?$/.exec(text) ?? [];
  if (text.startsWith("candidate:")) return { kind: "candidate" };
  if (["auto", "given", "soft", "varying", "network", "points", "none"].includes(text)) return { kind };
  if (!Object.hasOwn(SIZES, kind) || (kind === "motion") !== Boolean(angle)) return { kind: "formula" };
  return { kind, size: size && Number(size), angle: angle && Number(angle) };
}

export function textOf({ kind, size, angle = 0 }) {
  if (kind === "shake") return size ? `shake:${Math.round(size)}` : "shake";
  if (!SIZES[kind]) return kind;
  return `${kind}:${size}${kind === "motion" ? `,${angle}` : ""}`;
}

/** Return a name and a size for the blur that the server describes by its text and its extent. */
export function describe({ psf, extent }) {
  if (psf === "model") return ["Your model", ""];
  if (/^defocus\s*:/i.test(psf)) return [NAMES.varying, ""];
  const { kind, size, angle } = parse(psf);
  if (!NAMES[kind]) return [psf.includes("+") ? "By colour" : "Blur", `${Math.round(extent)} px`];
  if (["none", "network"].includes(kind)) return [NAMES[kind], ""];
  return [NAMES[kind], `${rounded(size ?? extent)} px${angle === undefined ? "" : `, ${Math.round(angle)}°`}`];
}
