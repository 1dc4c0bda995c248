/** One check of a contract. Hand it to any test runner: `run` rejects if the check fails. */
export interface ContractCase {
  name: string
  run (): Promise<void>
}
