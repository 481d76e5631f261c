// One question: its answer, and the verdict on it. All text is set as text, never as HTML.

import { choiceOf, labelOf } from "./spec.js";

const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const percent = new Intl.NumberFormat("en", { style: "percent" });
const finer = new Intl.NumberFormat("en", { maximumSignificantDigits: 8 });
const exact = new Intl.NumberFormat("en", { maximumSignificantDigits: 17 });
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

// A longer list of single choices is offered as the answer is typed.
const MOST_BUTTONS = 12;

let count = 0;

export function fromTemplate(id) {
  return document.getElementById(id).content.firstElementChild.cloneNode(true);
}

export class Question {
  element = fromTemplate("question");
  #input = this.#part(".answer");
  #none = this.#part(".none input");
  #boxes = [];
  #field;
  #language;
  #waiting = false;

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
    if (item.multiple || (item.levelLabels.size && item.levels.length <= MOST_BUTTONS)) {
      this.#addChoices(id, onChange);
    } else if (!item.numeric && !item.role) {
      this.#input.setAttribute("list", (this.#part("datalist").id = `${id}-codes`));
    }

    this.#input.addEventListener("input", () => {
      this.#none.checked = false;
      this.#tickChoices();
      onChange();
    });
    this.#none.addEventListener("change", () => {
      this.#input.value = "";
      this.#tickChoices();
      onChange();
    });
    this.#part(".accept").addEventListener("click", () => {
      if (this.#waiting) return;
      this.#input.value = this.#field.meant ?? "";
      this.#tickChoices();
      this.#none.checked = false;
      this.focus();
      onChange();
    });
    this.#part(".confirm").addEventListener("click", () => {
      if (this.#waiting) return;
      this.focus();
      onConfirm(this.#field.warningKey);
    });
  }

  /** The boxes write the answer's text, which can also be typed. */
  #addChoices(id, onChange) {
    const group = Object.assign(document.createElement("div"), { className: "choices" });
    const type = this.item.multiple ? "checkbox" : "radio";
    group.role = this.item.multiple ? "group" : "radiogroup";
    group.setAttribute("aria-labelledby", (this.#part(".label").id = `${id}-label`));
    for (const choice of this.item.levels) {
      const box = Object.assign(document.createElement("input"), { type, name: id, value: choice });
      box.addEventListener("change", () => {
        this.#input.value = this.#boxes.flatMap(({ checked, value }) => (checked ? [value] : [])).join("; ");
        this.#none.checked = false;
        onChange();
      });
      this.#boxes.push(box);
      group.appendChild(document.createElement("label")).append(box, document.createElement("bdi"));
    }
    this.element.append(group);
  }

  #tickChoices() {
    const text = this.#input.value.trim();
    const single = !this.item.multiple || this.item.levels.includes(text);
    const parts = single ? [text] : text.split(text.includes(";") ? ";" : /[\s,|]+/);
    for (const box of this.#boxes) box.checked = parts.some((part) => part.trim() === box.value);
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

  /** From a change to any answer until its reply, the buttons belong to the earlier answers. */
  set waiting(waiting) {
    this.#waiting = waiting;
    // `disabled` would throw the keyboard's focus off a button.
    for (const button of this.element.querySelectorAll("button")) button.ariaDisabled = String(waiting);
  }

  /** Show a FieldEdit, or with none, no verdict. */
  show(field, language, complete) {
    this.#field = field;
    this.waiting = false;
    // In a complete interview, an optional question that was left blank does not apply either.
    if (this.item.hides && field && !(complete && this.item.optional && !field.flagged)) {
      this.element.hidden = field.reason === "not_applicable" && this.answer === undefined;
    }
    if (language !== this.#language) this.#nameChoices((this.#language = language));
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
    this.#part(".imputed").textContent = imputationOf(field);

    const offer = offerOf(field, this.item.numeric && field?.reason === "invalid");
    this.#part(".accept").textContent = offer;
    this.#showButton(".accept", offer && `${offer} for ${label}`);
    this.#showButton(".confirm", field?.warningKey && `Confirm ${label}`);
  }

  #showExpected({ low, high, probabilities = [] } = {}) {
    const codes = probabilities.map(({ code, probability }) => `${this.#named(code)} ${percent.format(probability)}`);
    const answer = Number(this.answer ?? NaN);
    this.#part(".range").textContent = codes.length ? `Likely: ${codes.join(", ")}` : rangeOf(low, high, answer);
    if (!this.item.levels.length && codes.length) this.#offer(probabilities.map(({ code }) => code));

    // The range takes the middle 60% of the scale, and a value far outside stops at its end.
    const place = 20 + (60 * (answer - low)) / (high - low);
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

  #nameChoices(language) {
    for (const box of this.#boxes) {
      const [textContent, lang] = choiceOf(this.item, box.value, language);
      Object.assign(box.nextSibling, { textContent, lang });
    }
    if (!this.#boxes.length) this.#offer(this.item.levels);
  }

  #named(code) {
    return choiceOf(this.item, code, this.#language)[0];
  }

  #offer(codes) {
    this.#part("datalist").replaceChildren(...codes.map((code) => new Option(this.#named(code), code)));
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

/** `asTyped` is for an answer that was refused for its separators. */
function offerOf(field, asTyped) {
  if (field?.reason === "should_be_skipped") return "Clear the answer";
  const meant = field?.meant ?? null;
  if (meant === null) return "";
  return `Use ${typeof meant === "number" && !asTyped ? exact.format(meant) : meant}`;
}

/** An imputation may be a random draw, so it is shown for a gap and never offered as an answer. */
function imputationOf(field) {
  const imputed = field?.reason === "missing" ? (field.suggested ?? null) : null;
  return imputed === null ? "" : `A file would get ${typeof imputed === "number" ? close.format(imputed) : imputed}.`;
}

function rangeOf(low, high, answer) {
  // Three digits would make a narrow range, such as one of years, look like a single value.
  const narrow = rough.format(low) === rough.format(high) || high - low < Math.abs(high) / 20;
  const [from, to] = [[low, 1], [high, -1]].map(([end, inward]) => {
    const holds = (limit) => inward * (answer - limit) >= 0;
    // Rounding must not move an end past the answer.
    const formats = narrow ? [close, finer, exact] : [rough, close, finer, exact];
    const texts = formats.map((format) => format.format(end));
    return texts.find((text) => holds(Number(text.replaceAll(",", ""))) === holds(end));
  });
  if (low === undefined) return high === undefined ? "" : `Plausible: up to ${to}`;
  return high === undefined ? `Plausible: from ${from}` : `Plausible: ${from} to ${to}`;
}
