/**
 * `{ ...base, ...more }` for the request path. Where a spread is followed by a new key, V8 makes a hidden
 * class for that one object, which takes ten times as long and slows all code that reads it.
 */
export function extend<Base extends object, More extends object> (base: Base, more: More): Base & More {
  return Object.assign({}, base, more)
}
