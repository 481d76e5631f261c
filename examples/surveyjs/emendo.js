// Check the answers of a one-page SurveyJS questionnaire with emendo, as they are typed.

const TYPING_PAUSE_MS = 300;
const PATIENCE_MS = 3000;

/** Wrap a question, named as in the model, with boxes for correcting, confirming and "no answer". */
export function checkedQuestion(question) {
  const box = (suffix, text, visible) => ({
    type: "checkbox",
    name: `${question.name}-${suffix}`,
    title: question.title,
    titleLocation: "hidden",
    choices: [{ value: "yes", text }],
    visible,
  });
  return {
    type: "panel",
    name: `About: ${question.title}`, // A screen reader reads this out.
    elements: [
      question,
      box("use", "", false),
      box("confirm", "I confirm this answer", false),
      box("none", "I cannot say", true),
    ],
  };
}

/** Text that is no plain number goes as it was typed, and emendo says how to type it. */
function asAnswer(value) {
  const number = Number(value);
  return Number.isFinite(number) && String(number) === value ? number : value;
}

export function checkWithEmendo(survey, { url, token, model, known, onStatus, onSubmit }) {
  const box = (question, suffix) => survey.getQuestionByName(`${question.name}-${suffix}`);
  const ticked = (question, suffix) => !box(question, suffix).isEmpty();
  const questions = survey.getAllQuestions().filter((question) => box(question, "none"));
  const offered = new Map(); // For each question, the keys of the warnings that it shows.
  const confirmed = new Map(); // And the keys that the respondent has confirmed.
  const meant = new Map(); // And the value that it offers, until any answer changes.
  let latest, timer, edit;

  // 0 is an answer, null is a missing answer, and an absent key has not been asked yet.
  function record() {
    const answers = { ...known };
    for (const question of questions) {
      if (!question.isEmpty()) answers[question.name] = asAnswer(question.value);
      else if (ticked(question, "none")) answers[question.name] = null;
    }
    return answers;
  }

  function forgetCheck() {
    clearTimeout(timer);
    latest?.abort();
    meant.clear();
    for (const question of questions) box(question, "use").visible = false;
  }

  /** Return false if the answers changed meanwhile, and the reply was dropped. */
  async function check(complete) {
    forgetCheck();
    const { signal } = (latest = new AbortController());
    const acknowledged = [...confirmed.values()].flat();
    let reply;
    try {
      const response = await fetch(`${url}/emendo.v1.EditingService/EditRecord`, {
        method: "POST",
        headers: { "content-type": "application/json", authorization: `Bearer ${token}` },
        body: JSON.stringify({ model, record: record(), acknowledged, complete, language: survey.locale }),
        signal: AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MS)]),
      });
      if (!response.ok) throw new Error(await response.text());
      reply = await response.json();
      model = `${reply.model}@${reply.version}`; // A refit must not change the warnings halfway.
    } catch (error) {
      if (!signal.aborted) console.warn("emendo:", error);
    }
    if (signal.aborted) return false;
    edit = reply;
    onStatus(edit ? "" : "We cannot check your answers just now. Please carry on.");
    questions.forEach(show);
    return true;
  }

  /** A failed rule is shown at the last of its questions. Rounding is no fault. */
  function warningsOf(question) {
    const field = edit?.fields[question.name];
    const last = (rule) => questions.findLast(({ name }) => rule.fields.includes(name));
    const rules = edit?.failedRules.filter((rule) => !rule.rounding && last(rule) === question) ?? [];
    return field?.flagged && !field.notes.includes("rounding") ? [field, ...rules] : rules;
  }

  function show(question) {
    const warnings = warningsOf(question);
    const keys = warnings.map(({ warningKey }) => warningKey).filter(Boolean);
    question.errors = warnings.map(({ message }) => new Survey.SurveyError(message, question));
    question.description = edit || question.isEmpty() ? "" : "This answer was not checked.";
    offered.set(question, keys);
    if (keys.length) box(question, "confirm").clearValue(); // These warnings are new.
    box(question, "confirm").visible = keys.length > 0 || ticked(question, "confirm");
    offer(question, edit?.fields[question.name]?.meant ?? null);
  }

  /** Only `meant` is for a respondent. `suggested` may be a random draw. */
  function offer(question, value) {
    if (value === null) return;
    meant.set(question, value);
    box(question, "use").choices = [{ value: "yes", text: `Change it to ${value}` }];
    box(question, "use").visible = true;
  }

  function accept(question) {
    const value = meant.get(question); // Read it first: any change withdraws the offers.
    box(question, "use").clearValue();
    if (value !== undefined) question.value = value;
    question.focus();
  }

  survey.onValueChanged.add((_, { name }) => {
    for (const question of questions) {
      if (name === question.name) {
        if (!question.isEmpty()) box(question, "none").clearValue();
        box(question, "confirm").clearValue();
        offered.delete(question);
      } else if (name === box(question, "none").name && ticked(question, "none")) {
        question.clearValue();
      } else if (name === box(question, "use").name && ticked(question, "use")) {
        accept(question);
      } else if (name === box(question, "confirm").name) {
        confirmed.set(question, ticked(question, "confirm") ? (offered.get(question) ?? []) : []);
      }
    }
    forgetCheck();
    timer = setTimeout(check, TYPING_PAUSE_MS, false);
  });

  // A warning holds the form until it is mended or confirmed. A service that is down does not.
  survey.onCompleting.add(async (_, options) => {
    options.allow = false;
    if (!(await check(true))) return;
    const queried = questions.find((question) => warningsOf(question).length);
    queried?.focus();
    options.allow = !queried;
  });

  survey.onComplete.add(() => {
    forgetCheck();
    const answers = record();
    for (const question of questions) {
      if (ticked(question, "confirm")) answers[`${question.name}_status`] = "confirmed";
    }
    onStatus(edit ? "" : "Your answers were not checked.");
    onSubmit({ record: answers, checkedBy: edit ? model : null });
  });
}
