/** A place in a file. `file` starts with the repo's name. */
export interface Source {
  file: string;
  line?: number;
}

export interface Warning extends Source {
  message: string;
  /** The file could not be understood, so what it declared before still stands. */
  broken?: boolean;
}

export const where = ({ file, line }: Source): string => (line ? `${file}:${line}` : file);

/** A fault in a user's file. */
export class FileError extends Error {
  readonly line: number | undefined;

  constructor(message: string, line?: number) {
    super(message);
    this.line = line;
  }
}

export function brokenFile(file: string, error: unknown): Warning {
  const message = error instanceof Error ? error.message : String(error);
  return { file, line: error instanceof FileError ? error.line : undefined, message, broken: true };
}
