// One question: its answer, and the verdict on it. All text is set as text, never as HTML.

import { labelOf } from "./spec.js";

const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const percent = new Intl.NumberFormat("en", { style: "percent" });
const close = new Intl.NumberFormat("en", {
  maximumFractionDigits: 0,
  maximumSignificantDigits: 4,
  roundingPriority: "morePrecision",
});

// The server words the other reasons itself.
const REASONS = new Map([
  ["", "Looks right."],
  ["extreme", "Far out, but probably true."],
  ["acknowledged", "Confirmed."],
  ["not_applicable", "Does not apply."],
]);

let count = 0;

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

export class Question {
  element = fromTemplate("question");
  #input = this.#part(".answer");
  #none = this.#part(".none input");
  #field;

  /** `onChange` is called after any change to the answer, and `onConfirm` with a warning's key. */
  constructor(item, onChange, onConfirm) {
    this.item = item;
    const id = `question-${++count}`;
    this.#part(".label").htmlFor = this.#input.id = id;
    for (const part of ["hint", "verdict"]) this.#part(`.${part}`).id = `${id}-${part}`;
    this.#input.setAttribute("aria-describedby", `${id}-verdict ${id}-hint`);
    this.#part(".hint").textContent = item.hint;
    this.#part(".none").hidden = Boolean(item.role);
    this.#input.classList.toggle("numeric", item.numeric);
    if (!item.numeric && !item.role) {
      this.#input.setAttribute("list", (this.#part("datalist").id = `${id}-codes`));
      this.#offer(item.levels);
    }

    this.#input.addEventListener("input", () => {
      this.#none.checked = false;
      onChange();
    });
    this.#none.addEventListener("change", () => {
      this.#input.value = "";
      onChange();
    });
    this.#part(".accept").addEventListener("click", () => {
      this.#input.value = this.#field.suggested ?? "";
      this.#none.checked = false;
      this.focus();
      onChange();
    });
    this.#part(".confirm").addEventListener("click", () => {
      this.focus();
      onConfirm(this.#field.warningKey);
    });
  }

  /** Return undefined if it has not been asked, and null if it has no answer. */
  get answer() {
    const text = this.#input.value.trim();
    if (!text) return this.#none.checked ? null : undefined;
    // Whatever a JSON number would not spell in the same way is left for the server to read.
    const number = Number(text);
    return this.item.numeric && Number.isFinite(number) && String(number) === text ? number : text;
  }

  focus() {
    this.#input.focus();
  }

  /** Show a FieldEdit, or with none, no verdict. */
  show(field, language) {
    this.#field = field;
    const [label, labelLanguage] = labelOf(this.item, language);
    Object.assign(this.#part(".label"), { textContent: label, lang: labelLanguage });
    this.#none.ariaLabel = `No answer for ${label}`;
    this.#input.ariaInvalid = String(Boolean(field?.flagged));
    this.element.dataset.state = stateOf(field);
    Object.assign(this.#part(".message"), {
      textContent: field ? field.message || REASONS.get(field.reason) : "",
      lang: (field?.message && language) || "en",
    });
    this.#showExpected(["not_applicable", "should_be_skipped"].includes(field?.reason) ? undefined : field);

    const offer = offerOf(field);
    this.#part(".accept").textContent = offer;
    this.#showButton(".accept", offer && `${offer} for ${label}`);
    this.#showButton(".confirm", field?.warningKey && `Confirm ${label}`);
  }

  #showExpected({ low, high, probabilities = [] } = {}) {
    const codes = probabilities.map(({ code, probability }) => `${code} ${percent.format(probability)}`);
    this.#part(".range").textContent = codes.length ? `Likely: ${codes.join(", ")}` : rangeOf(low, high);
    if (!this.item.levels.length && codes.length) this.#offer(probabilities.map(({ code }) => code));

    // The range takes the middle 60% of the scale, and a value far outside stops at its end.
    const place = 20 + (60 * (Number(this.answer ?? NaN) - low)) / (high - low);
    this.#part(".scale").hidden = !(high > low);
    this.#part(".mark").hidden = Number.isNaN(place);
    this.#part(".mark").style.left = `${Math.min(100, Math.max(0, place))}%`;
  }

  #showButton(selector, name) {
    const button = this.#part(selector);
    if (!name && button === document.activeElement) this.focus();
    button.hidden = !name;
    button.ariaLabel = name || null;
  }

  #offer(codes) {
    this.#part("datalist").replaceChildren(...codes.map((code) => new Option(code, code)));
  }

  #part(selector) {
    return this.element.querySelector(selector);
  }
}

function stateOf(field) {
  if (field?.flagged) return "flagged";
  if (field?.reason === "missing") return "missing";
  return ["", "extreme", "acknowledged"].includes(field?.reason) ? "accepted" : "";
}

function offerOf(field) {
  if (!field?.flagged && field?.reason !== "missing") return "";
  if (field.reason === "should_be_skipped") return "Clear the answer";
  const { suggested = null } = field;
  if (suggested === null) return "";
  return `${field.flagged ? "Use" : "Impute"} ${typeof suggested === "number" ? close.format(suggested) : suggested}`;
}

function rangeOf(low, high) {
  if (low === undefined) return high === undefined ? "" : `Plausible: up to ${rough.format(high)}`;
  if (high === undefined) return `Plausible: from ${rough.format(low)}`;
  // Three digits would make a narrow range, such as one of years, look like a single value.
  const format = rough.format(low) === rough.format(high) || high - low < Math.abs(high) / 20 ? close : rough;
  return `Plausible: ${format.format(low)} to ${format.format(high)}`;
}
