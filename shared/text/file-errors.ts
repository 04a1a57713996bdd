/** Why a file could not be read, as the end of a sentence. In a container, the cause is usually the file's owner. */
export function whyUnreadable(error: unknown): string {
  const { code = "unknown error" } = error as NodeJS.ErrnoException;
  const user = process.getuid?.();
  return code === "EACCES" && user !== undefined
    ? `cannot be read (${code}). This process runs as user ${user}: let that user read the file and its folder, as with chown ${user}`
    : `cannot be read (${code})`;
}
