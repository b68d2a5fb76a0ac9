/** Every key of a config's JSON schema as a path, such as `connectors[](saml).config.ca`, and every fixed value. */
export function configKeys(schema) {
  function walk(node, path) {
    if (node.$ref) throw new Error(`${path} is a reference, which this list cannot follow`);
    const { properties = {}, items, additionalProperties, anyOf = [], oneOf = [], allOf = [] } = node;
    const variant = (option) => {
      const type = option.properties?.type;
      const name = type?.const ?? type?.enum?.[0];
      return name ? `${path}(${name})` : path;
    };
    return [
      ...(node.enum ?? ('const' in node ? [node.const] : [])).map((value) => `${path}=${value}`),
      ...Object.entries(properties).flatMap(([key, child]) => {
        const below = path ? `${path}.${key}` : key;
        return [below, ...walk(child, below)];
      }),
      ...(items ? walk(items, `${path}[]`) : []),
      ...(typeof additionalProperties === 'object' ? walk(additionalProperties, `${path}.*`) : []),
      ...[...anyOf, ...oneOf, ...allOf].flatMap((option) => walk(option, variant(option))),
    ];
  }
  return [...new Set(walk(schema, ''))];
}

const flagsIn = (help) =>
  (help.match(/(?<=^ {2})-[\w-]+(?:, -[\w-]+)?/gm) ?? []).flatMap((both) => both.split(', '));

const commandsIn = (help) => help.split('\nCommands:\n')[1]?.match(/(?<=^ {2})(?!help )[a-z][\w-]*/gm) ?? [];

/** Every command and flag, such as `users list --json`. `helpFor(words)` returns a command's help. */
export async function commandsAndFlags(helpFor, words = []) {
  const help = await helpFor(words);
  const names = flagsIn(help).map((flag) => [...words, flag].join(' '));
  for (const command of commandsIn(help)) {
    names.push([...words, command].join(' '), ...(await commandsAndFlags(helpFor, [...words, command])));
  }
  return names;
}

/** The first column of each table of causes in a page of the docs. */
export const causesIn = (markdown) =>
  [...markdown.matchAll(/^\| `cause`.*\n((?:\|.*\n)+)/gm)]
    .flatMap(([, rows]) => rows.split('\n'))
    .flatMap((row) => row.split('|')[1]?.match(/(?<=`)\w+(?=`)/g) ?? []);
