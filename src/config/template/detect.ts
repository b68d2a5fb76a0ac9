/** No config that was ever valid as plain YAML has one of these outside a comment. */
const SURE = /\{\{-? *(?:\.[A-Z]|(?:getenv|if|range|with|include|datasource|ds) |(?:env|file|base64)\.[A-Z])/;

/** These may also be the text of a quoted value. */
const LIKELY =
  /\{\{(?:-\s)?\s{0,99}(?:$|\/\*|["`(]|\w{0,30}\.[A-Z]|[.$]\w|\w{1,30} +["`(.$]|[^{}]{0,200}(?:\.Env\.|getenv |file\.Read ))/;

/** Behind a `#`, it keeps a template valid as YAML, and still switches off the lines below it. */
const CONDITION = /\{\{-? *if /;

const COMMENT = /(?:^|\s)#/;
const QUOTED = /(?<=^|[\s[{,:])(?:"[^"]*"?|'[^']*'?)/g;

export interface TemplateSign {
  offset: number;
  sure: boolean;
}

/** The best evidence that the text is a gomplate template. */
export function templateSign(text: string): TemplateSign | undefined {
  if (!text.includes('{{')) return undefined;
  const lastClose = text.lastIndexOf('}}');
  let likely: TemplateSign | undefined;
  for (const { 0: line, index } of text.matchAll(/^.+/gm)) {
    const sure = line.search(SURE);
    if (sure >= 0 && !COMMENT.test(line.slice(0, sure))) return { offset: index + sure, sure: true };
    const found = line.search(LIKELY);
    // A # in quotes starts no comment, though it does keep the sign from being sure.
    const isComment = found >= 0 && COMMENT.test(line.slice(0, found).replace(QUOTED, '""'));
    const column = Math.max(isComment ? -1 : found, line.search(CONDITION));
    if (column >= 0 && index + column < lastClose) likely ??= { offset: index + column, sure: false };
  }
  return likely;
}
