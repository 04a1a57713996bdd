// A text with a space in it is a sentence for people. Names, codes and keys have none, and are mutated.
function shouldIgnore(path) {
  const texts = path.isTemplateLiteral()
    ? path.node.quasis.map(({ value }) => value.raw)
    : [path.isStringLiteral() ? path.node.value : ""];
  return texts.some((text) => text.includes(" ")) ? "It is only wording." : undefined;
}

export const strykerPlugins = [{ kind: "Ignore", name: "wording", value: { shouldIgnore } }];
