// What to ask, and in which languages, according to a model's spec.

/**
 * Return the items in the order of asking: ids, what is known beforehand, then the targets. The
 * questions of an imported form come in the form's order, and its calculations are not asked.
 */
export function itemsOf(spec) {
  const variables = new Map(Object.entries(spec.variables));
  for (const [name, { previous, ...variable }] of [...variables]) {
    if (previous && !variables.has(previous)) {
      const label = `${variable.label ?? name}, last period`;
      variables.set(previous, { ...variable, label, translations: {}, applicableIf: "", position: 0 });
    }
  }
  const ids = [spec.group ?? [], spec.id ?? []].flat();
  const targets = spec.steps.flatMap((step) => step.targets);
  const others = [...variables.keys()].filter((name) => !targets.includes(name)).sort();
  const names = new Set([...ids, ...(spec.weight ? [spec.weight] : []), ...others, ...targets]);
  const placeOf = (name) => (ids.includes(name) ? 0 : (variables.get(name)?.position ?? 0));
  const asked = [...names].filter((name) => !(placeOf(name) && variables.get(name).formula));
  return asked.sort((a, b) => placeOf(a) - placeOf(b)).map((name) => {
    const variable = variables.get(name) ?? {};
    const role = ids.includes(name) ? "identifier" : name === spec.weight ? "weight" : "";
    return {
      name,
      role,
      label: variable.label || name,
      translations: variable.translations ?? {},
      levels: variable.levels ?? [],
      levelLabels: new Map(Object.entries(variable.levelLabels ?? {})),
      section: variable.section ?? "",
      shared: name === spec.group || variable.per === "group",
      optional: Boolean(variable.optional),
      // A form hides what it skips. Other models show it, with the condition.
      hides: Boolean(variable.position && variable.applicableIf),
      multiple: !role && variable.type === "multiple",
      // An id stays text, since JSON would round a long one.
      numeric: role === "weight" || (!role && ["number", "integer"].includes(variable.type)),
      hint: role ? `${role}, optional` : hintOf(name, variable),
    };
  });
}

function hintOf(name, { label, type, minimum, maximum, earliest, latest, dateFormat, applicableIf, position, optional }) {
  return [
    label && label !== name && name,
    { date: `date as ${dateFormat ?? "YYYY-MM-DD"}`, multiple: "all that apply" }[type] ?? type,
    (minimum ?? earliest) !== undefined && `from ${minimum ?? earliest}`,
    (maximum ?? latest) !== undefined && `up to ${maximum ?? latest}`,
    applicableIf && !position && `if ${applicableIf}`,
    optional && "optional",
  ]
    .filter(Boolean)
    .join(", ");
}

/** Return every language tag for which the spec has some text. */
export function languagesOf(spec) {
  const variables = Object.values(spec.variables);
  const translated = [...variables, ...variables.flatMap(({ levelLabels }) => Object.values(levelLabels)), ...spec.rules];
  const tags = [spec.messages ?? {}, ...translated.map((each) => each.translations)].flatMap(Object.keys);
  return [...new Set(tags.map((tag) => tag.toLowerCase()))].filter((tag) => tag !== "default").sort();
}

/** As in the server's messages, `fr-ca` falls back to `fr`. Return the text and its language. */
export function labelOf(item, language) {
  const texts = new Map(Object.entries(item.translations).map(([tag, text]) => [tag.toLowerCase(), text]));
  for (let tag = language; tag; tag = tag.replace(/-?[^-]*$/, "")) {
    if (texts.has(tag)) return [texts.get(tag), tag];
  }
  return [item.label, "en"];
}

/** Return the text of one choice, and its language. Without a label, it is the code. */
export function choiceOf(item, code, language) {
  const { label, translations = {} } = item.levelLabels.get(code) ?? {};
  return labelOf({ label: label || code, translations }, language);
}
