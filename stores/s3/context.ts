import type { Bucket } from './bucket.js'
import type { Layout } from './layout.js'
import type { MemoryBudget } from './memory-budget.js'
import type { PartLimits } from './part-limits.js'

/** What all uploads of one store share. */
export interface StoreContext {
  bucket: Bucket
  layout: Layout
  limits: PartLimits
  budget: MemoryBudget
}
