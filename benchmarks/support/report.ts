export function percentile (values: number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * fraction), values.length - 1)] ?? NaN
}

export function median (values: number[]): number {
  return percentile(values, 0.5)
}

export function format (value: number, digits = 0): string {
  return value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits })
}

/** The median, with the lowest and the highest. */
export function spread (values: number[], digits = 0): string {
  return `${format(median(values), digits)} (${format(Math.min(...values), digits)}–${format(Math.max(...values), digits)})`
}

/** Round by round, so that both sides of each ratio met the machine in the same state. */
export function ratios (values: number[], baseline: number[]): string {
  return spread(values.map((value, round) => value / baseline[round]!), 2)
}

export function printTable (title: string, header: string[], rows: string[][]): void {
  const lines = [header, header.map(() => '---'), ...rows].map((cells) => `| ${header.map((_, column) => cells[column] ?? '').join(' | ')} |`)
  console.log(`\n### ${title}\n\n${lines.join('\n')}`)
}

/** Takes the candidates in turn, `rounds` times, so that a slow minute hits them all. */
export async function inTurn<T> (rounds: number, candidates: Record<string, () => Promise<T>>): Promise<Map<string, T[]>> {
  const entries = Object.entries(candidates)
  const results = new Map(entries.map(([name]) => [name, [] as T[]]))
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < entries.length; turn++) {
      const [name, run] = entries[(round + turn) % entries.length]!
      results.get(name)!.push(await run())
    }
  }
  return results
}
