// What to ask, and in which languages, according to a model's spec.

/** Return the items in the order of asking: ids, what is known beforehand, then the targets. */
export function itemsOf(spec) {
  const variables = new Map(Object.entries(spec.variables));
  for (const [name, { previous, ...variable }] of [...variables]) {
    if (previous && !variables.has(previous)) {
      const label = `${variable.label ?? name}, last period`;
      variables.set(previous, { ...variable, label, translations: {}, applicableIf: "" });
    }
  }
  const ids = [spec.group ?? [], spec.id ?? []].flat();
  const targets = spec.steps.flatMap((step) => step.targets);
  const others = [...variables.keys()].filter((name) => !targets.includes(name)).sort();
  const names = new Set([...ids, ...(spec.weight ? [spec.weight] : []), ...others, ...targets]);
  return [...names].map((name) => {
    const variable = variables.get(name) ?? {};
    const role = ids.includes(name) ? "identifier" : name === spec.weight ? "weight" : "";
    return {
      name,
      role,
      label: variable.label || name,
      translations: variable.translations ?? {},
      levels: variable.levels ?? [],
      multiple: !role && variable.type === "multiple",
      // An id stays text, since JSON would round a long one.
      numeric: role === "weight" || (!role && ["number", "integer"].includes(variable.type)),
      hint: role ? `${role}, optional` : hintOf(name, variable),
    };
  });
}

function hintOf(name, { label, type, minimum, maximum, earliest, latest, dateFormat, applicableIf }) {
  return [
    label && label !== name && name,
    { date: `date as ${dateFormat ?? "YYYY-MM-DD"}`, multiple: "all that apply" }[type] ?? type,
    (minimum ?? earliest) !== undefined && `from ${minimum ?? earliest}`,
    (maximum ?? latest) !== undefined && `up to ${maximum ?? latest}`,
    applicableIf && `if ${applicableIf}`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** Return every language tag for which the spec has some text. */
export function languagesOf(spec) {
  const translated = [...Object.values(spec.variables), ...spec.rules];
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
