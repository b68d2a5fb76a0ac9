/** So that names with spaces or line breaks stay one name in a log. */
export const quote = (text: string): string => JSON.stringify(text);
