// Ties the controls to the calls: list the models, open one, and check the answers as they change.

import { call, newestOnly } from "./calls.js";
import { Interview } from "./interview.js";
import { showNotChecked, showOutcome } from "./outcome.js";
import { languagesOf } from "./spec.js";

const TYPING_PAUSE_MS = 120;

const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((each) => [each.id, each]));
const ask = (rpc, request, signal) => call(rpc, request, page.token.value.trim(), signal);
const loading = newestOnly(showProblem);
const checking = newestOnly(showProblem);
let interview;
let chosen; // the option of the model that `interview` is about

async function listModels(signal) {
  const { histories } = await ask("StoreService/ListArtefacts", {}, signal);
  const published = histories.flatMap(({ name, published }) => (published ? name : []));
  const others = histories.flatMap(({ name, published, versions }) =>
    versions.flatMap(({ version }) => (version === published ? [] : `${name}@${version}`)),
  );
  setOptions(page.model, [...published, ...others].map((reference) => new Option(reference, reference)));
  if (!page.model.value) {
    close();
    throw new Error("There is no model to try. Fit one with `emendo fit`, and reload this page.");
  }
  if (page.model.value === chosen) check();
  else await openModel(signal);
}

async function openModel(signal) {
  const reference = page.model.value;
  const { model } = await ask("StoreService/GetArtefact", { reference }, signal).catch((error) => {
    if (!signal.aborted && reference !== chosen) close();
    throw error;
  });
  chosen = reference;
  interview = new Interview(model, page.sheets, check);
  setOptions(page.language, [new Option("default", ""), ...languagesOf(model.spec).map((tag) => new Option(tag, tag))]);
  page.pinned.textContent = interview.reference;
  page.add.hidden = page.roster.hidden = !interview.grouped;
  page.complete.checked = page.listed.checked = false;
  page.interview.hidden = false;
  showNotChecked();
  check();
}

/** Leave no form on show under another model's name. */
function close() {
  interview = chosen = undefined;
  page.interview.hidden = true;
  checking(() => {});
}

function check() {
  if (!interview) return;
  const language = page.language.value;
  const request = interview.request(page.complete.checked, page.listed.checked, language);
  page.request.textContent = JSON.stringify(request, null, 2);
  page.interview.dataset.waiting = true;
  interview.wait();
  checking(async (signal) => {
    const reply = await ask("EditingService/EditRecord", request, signal);
    interview.show(reply, language, request.complete);
    showOutcome(reply, language, (key) => interview.confirm(key));
    page.withdraw.hidden = !interview.acknowledged.size;
    settle("", reply);
  }, TYPING_PAUSE_MS);
}

/** Verdicts on earlier answers must not pass for verdicts on these. */
function showProblem(error) {
  interview?.show();
  if (interview) showNotChecked();
  settle(error.message);
}

function settle(problem, reply) {
  if (page.problem.textContent !== problem) page.problem.textContent = problem;
  page.reply.textContent = JSON.stringify(reply, null, 2);
  page.interview.dataset.waiting = false;
}

/** Replace the options, keeping the choice if it is still among them. */
function setOptions(select, options) {
  for (const option of options) option.selected = option.value === select.value;
  select.replaceChildren(...options);
}

page.token.addEventListener("change", () => loading(listModels));
page.model.addEventListener("change", () => loading(openModel));
page.restart.addEventListener("click", () => loading(openModel));
page.language.addEventListener("change", check);
page.complete.addEventListener("change", check);
page.listed.addEventListener("change", check);
page.add.addEventListener("click", () => {
  page.listed.checked = false;
  interview.addMember().focus();
  check();
});
page.withdraw.addEventListener("click", () => {
  interview.acknowledged.clear();
  page.result.focus();
  check();
});
loading(listModels);
