import { resolve } from 'node:path'

export interface DemoSettings {
  port: number
  directory: string
  /** Undefined leaves the plugin's own limit in force. */
  maxSize?: number
}

/** A variable that is empty counts as unset. */
export function readSettings (env: NodeJS.ProcessEnv): DemoSettings {
  return {
    port: wholeNumber(env, 'PORT', 0, 65_535) ?? 1080,
    directory: resolve(env.UPLOAD_DIR || 'uploads'),
    maxSize: wholeNumber(env, 'MAX_SIZE', 1, Number.MAX_SAFE_INTEGER)
  }
}

function wholeNumber (env: NodeJS.ProcessEnv, name: string, min: number, max: number): number | undefined {
  const text = env[name]
  if (!text) return undefined
  const value = Number(text)
  if (/^\d+$/.test(text) && value >= min && value <= max) return value
  throw new Error(`${name} must be a whole number from ${min} to ${max}, not ${JSON.stringify(text)}`)
}
