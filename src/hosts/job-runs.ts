/** How one run of a job ended. */
export interface JobRun {
  at: number;
  name?: string;
  failure?: string;
}

/** The latest run of each job. It outlasts the container or pod, whose removal must not pass for a recovery. */
export class JobRuns {
  readonly latest = new Map<string, JobRun>();

  /** Gives the latest of these runs and of those that were noted before. */
  note(job: string, ...runs: (JobRun | undefined)[]): JobRun | undefined {
    // A clock that was put back must not let one run stand for ever.
    const known = this.latest.get(job);
    if (known && known.at > Date.now() + 60_000) known.at = 0;
    for (const run of runs) if (run && run.at >= (this.latest.get(job)?.at ?? 0)) this.latest.set(job, run);
    return this.latest.get(job);
  }
}
