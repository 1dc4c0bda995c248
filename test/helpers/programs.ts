import { accessSync, constants } from 'node:fs'
import { createServer } from 'node:net'
import { once } from 'node:events'
import { delimiter, join } from 'node:path'

/** The full path of a program, or undefined. Daemons live in sbin, which a user's PATH may lack. */
export function findProgram (name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  return folders.map((folder) => join(folder, name)).find((path) => {
    try {
      accessSync(path, constants.X_OK)
      return true
    } catch {
      return false
    }
  })
}

/** A value for tap's `skip` option: false if `present`, else the reason. Under CI, absence fails. */
export function skipUnless (present, debianPackages) {
  if (present) return false
  const reason = `to run this suite: apt-get install --no-install-recommends ${debianPackages}`
  if (process.env.CI) throw new Error(reason)
  console.error(`skipped; ${reason}`)
  return reason
}

export async function freePort () {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}
