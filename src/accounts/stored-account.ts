import { KeyRules } from '../config/key-rules.ts';
import { parseValue } from '../config/parse-value.ts';
import { policyTraits } from '../policy/config.ts';
import { type LocalAccount, passwordSchema } from './config.ts';

const RULES = new KeyRules(policyTraits);

/** Holds an account that is to be stored to the same schema as one in the file. */
export const storedAccountOf = (account: Partial<LocalAccount>): LocalAccount =>
  parseValue(passwordSchema, account, RULES);
