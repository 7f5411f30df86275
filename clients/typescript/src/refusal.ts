import type { Reason } from "./gen/hallpass/v1/decision_pb.js";

/** Thrown by a rule and caught by the view, which turns it into a decision. */
export class Refusal {
  constructor(
    readonly reason: Reason,
    /** Never holds a part of the token. */
    readonly detail: string,
  ) {}
}
