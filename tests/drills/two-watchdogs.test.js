import { test } from "../lab/lab.js";
import { twoWatchdogs } from "../lab/two-watchdogs.js";

test.for([1, 2, 3])("two watchdogs roll back six apps on one engine, round %i", (_, { lab, expect }) =>
  twoWatchdogs(lab, expect, 6),
);
