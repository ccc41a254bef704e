// What can be seen of a running service without asking its app. None of it reads a file's data.

export interface DataMount {
  /** In the container. */
  path: string;
  /** A volume's name, or a folder on the host. */
  source: string;
  type: "volume" | "anonymous volume" | "folder";
  /** The repo asks for it to be writable. */
  isMeantWritable: boolean;
  /** Absent where no helper container may look. */
  fileSystem?: FileSystem;
}

export interface FileSystem {
  /** Its type and source, as in `nfs4 nas:/media`. Device numbers change at a reboot. */
  name: string;
  /** The mount's own folder on it. */
  folder: string;
  isWritable: boolean;
  /** The folder was deleted on the host after the container started. */
  isDeleted: boolean;
  /** Why it gives no answer, if so. */
  fault?: string;
  isFull?: boolean;
}

export interface FileFacts {
  path: string;
  bytes: number;
  modifiedAt: number;
  /** When it last changed in any way, or arrived. Nobody can set this. */
  changedAt: number;
}

export interface FileSample {
  /** It stays when the folder is renamed, and changes when another is put in its place. */
  identity: string;
  files: FileFacts[];
}

export interface Usage {
  memory: number;
  memoryLimit?: number;
  /** In milliseconds of one core, since its start. */
  cpuTime: number;
  /** In cores. */
  cpuLimit?: number;
  bytesWritten: number;
}

export interface Inspection {
  /** Nothing, if it is not running. */
  mounts(): Promise<DataMount[] | undefined>;
  /** Some of the files that it sees in a mount, the shallowest first. Nothing, if that is a single file. */
  sample(mount: DataMount, most: number): Promise<FileSample | undefined>;
  /** Those of these files that it sees in a mount. */
  find(mount: DataMount, paths: string[]): Promise<FileFacts[]>;
  /** What a container that started now would get from this volume or folder. Nothing, if it is gone. */
  sampleAtSource(
    mount: Pick<DataMount, "source" | "type">,
    most: number,
  ): Promise<(FileSample & { fileSystem: string }) | undefined>;
  /** What `newest-files.sh` prints. */
  newestFiles(folder: string, depth: number, pattern: string): Promise<string>;
  /** The files that match one of these patterns, and have not changed for `age`. */
  oldFiles(patterns: string[], age: number): Promise<string[]>;
  usage(): Promise<Usage | undefined>;
  /** Whether a limit is set on its memory or CPU. */
  hasLimits(): Promise<boolean>;
  /** Its image, command and mounts, in a line. */
  summary(): Promise<string | undefined>;
}
