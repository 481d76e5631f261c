// The questions of one record or household, and the request that their answers make.

import { Question, fromTemplate } from "./question.js";
import { itemsOf } from "./spec.js";

/** The questions of a record, of one member, or of what a household shares. */
class Sheet {
  element = fromTemplate("sheet");
  removeButton = this.element.querySelector(".remove");

  constructor(questions) {
    this.questions = questions;
    let part;
    questions.forEach(({ element, item: { section } }, i) => {
      if (section !== questions[i - 1]?.item.section) {
        part = this.element.querySelector(".questions").appendChild(fromTemplate("section"));
        Object.assign(part.querySelector("h2"), { textContent: section.replaceAll("/", " / "), hidden: !section });
      }
      part.append(element);
    });
  }

  set title(text) {
    this.element.querySelector("legend").textContent = text;
    this.removeButton.textContent = `Remove ${text.toLowerCase()}`;
  }

  get record() {
    const answers = this.questions.map(({ item, answer }) => [item.name, answer]);
    return Object.fromEntries(answers.filter(([, answer]) => answer !== undefined));
  }

  /** Return the identifiers as one text, or "" if any is blank. */
  get id() {
    const parts = this.questions.flatMap(({ item, answer }) => (item.role === "identifier" ? [answer] : []));
    return parts.length && parts.every(Boolean) ? JSON.stringify(parts) : "";
  }

  show(fields, language, complete) {
    const byName = new Map(Object.entries(fields ?? {}));
    for (const question of this.questions) question.show(byName.get(question.item.name), language, complete);
  }
}

export class Interview {
  acknowledged = new Set();
  #members = [];
  #container;
  #onChange;
  #memberItems;
  #shared;
  #language = "";

  /** `model` is a ModelInfo. The interview keeps to its version, whatever is published meanwhile. */
  constructor(model, container, onChange) {
    const { group } = model.spec;
    const items = itemsOf(model.spec);
    this.reference = `${model.name}@${model.version}`;
    this.grouped = Boolean(group);
    this.#container = container;
    this.#onChange = onChange;
    this.#memberItems = items.filter(({ shared }) => !shared);
    this.#shared = this.#sheet(group ? items.filter(({ shared }) => shared) : items);
    this.#shared.title = group ? "Household" : "Record";
    container.replaceChildren(this.#shared.element);
    if (group) this.addMember();
  }

  /** Return the new member's first question. */
  addMember() {
    const member = this.#sheet(this.#memberItems);
    member.removeButton.addEventListener("click", () => this.#remove(member));
    this.#members.push(member);
    this.#container.append(member.element);
    this.#renumber();
    return member.questions[0];
  }

  confirm(key) {
    this.acknowledged.add(key);
    this.#onChange();
  }

  request(complete, rosterComplete, language) {
    return {
      model: this.reference,
      record: this.#shared.record,
      ...(this.grouped && { members: this.#members.map(({ record }) => record) }),
      ...(this.acknowledged.size && { acknowledged: [...this.acknowledged] }),
      ...(complete && { complete }),
      ...(rosterComplete && { rosterComplete }),
      ...(language && { language }),
      ranges: true,
    };
  }

  /** Hold the buttons until the next reply is shown. */
  wait() {
    for (const { questions } of [this.#shared, ...this.#members]) {
      for (const question of questions) question.waiting = true;
    }
  }

  /** Show an EditRecordResponse, or with none, no verdicts. */
  show(reply, language = this.#language, complete = false) {
    this.#language = language;
    // A household's own variables are judged in each member's record.
    this.#shared.show((reply?.members[0] ?? reply)?.fields, language, complete);
    this.#members.forEach((member, i) => member.show(reply?.members[i].fields, language, complete));
  }

  #sheet(items) {
    const sheet = new Sheet(items.map((item) => new Question(item, this.#onChange, (key) => this.confirm(key))));
    sheet.show({}, this.#language);
    return sheet;
  }

  #remove(member) {
    const place = this.#members.indexOf(member);
    // Without ids, a confirmation goes by a member's position, and would pass to the next one.
    const ids = this.#members.map(({ id }) => id);
    if (ids.includes("") || new Set(ids).size < ids.length || !this.#shared.id) this.acknowledged.clear();
    this.#members.splice(place, 1);
    member.element.remove();
    this.#renumber();
    this.#members[Math.max(0, place - 1)].questions[0].focus();
    this.#onChange();
  }

  #renumber() {
    this.#members.forEach((member, i) => {
      member.title = `Member ${i + 1}`;
      member.removeButton.hidden = this.#members.length === 1;
    });
  }
}
