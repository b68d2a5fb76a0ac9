import bcrypt from 'bcrypt';

const COST = 12;

/** bcrypt ignores what comes after. */
const MAX_BYTES = 72;

export async function hashPassword(password: string): Promise<string> {
  if (password === '') throw new Error('the password is empty');
  if (Buffer.byteLength(password) > MAX_BYTES) {
    throw new Error(`bcrypt reads only ${MAX_BYTES} bytes of a password; choose a shorter one`);
  }
  return bcrypt.hash(password, COST);
}
