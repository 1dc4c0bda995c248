/** Writing or freeing more than this is for Node's pool, since other calls would have to wait. */
export const SMALL_BYTES = 32 * 1024

/**
 * The program of a `CallThread`. It is text, so that a bundler has no file to miss and no function to rewrite.
 * A call is to the function of its name below, or else to that of `node:fs`.
 */
export const THREAD_SOURCE = `
  const fs = require('node:fs')
  const { MessageChannel, parentPort, workerData: clockOrigin } = require('node:worker_threads')
  const now = () => Number(process.hrtime.bigint()) / 1e6 - clockOrigin
  const O_PATH = 0o10000000
  const closedPort = new MessageChannel().port1
  closedPort.close()
  // A missing file is an everyday answer, and no stack leaves this thread.
  Error.stackTraceLimit = 0
  const DECLINED = { isDeclined: true }
  let content

  // Linux frees a directory's block with its last reference, and may wait for the device to discard it.
  // With a descriptor as that reference, the wait holds up neither this thread nor the folder above.
  function rmdir (path) {
    try {
      if (process.platform === 'linux') setImmediate(fs.close, fs.openSync(path, O_PATH), () => {})
    } catch {}
    fs.rmdirSync(path)
  }

  function unlinkIfSmall (path) {
    return fs.lstatSync(path).size > ${SMALL_BYTES} ? DECLINED : fs.unlinkSync(path)
  }

  // A file that was removed while open is freed by its last close.
  function closeIfQuick (fd) {
    const { nlink, size } = fs.fstatSync(fd)
    return nlink === 0 && size > ${SMALL_BYTES} ? DECLINED : fs.closeSync(fd)
  }

  function readBytes (path) {
    return fs.readFileSync(path, 'latin1')
  }

  function writeContent (fd, position) {
    return fs.writeSync(fd, content, 0, content.length, position)
  }

  const own = { rmdir, unlinkIfSmall, closeIfQuick, readBytes, writeContent }

  function run (calls, notAfter) {
    try {
      let value
      for (const [name, ...args] of calls) {
        if (now() > notAfter) return DECLINED
        value = (own[name] ?? fs[name + 'Sync'])(...args)
      }
      if (value === DECLINED) return DECLINED
      if (!(value instanceof fs.Stats)) return { value }
      const { mode, nlink, size, mtimeMs } = value
      return { value: { mode, nlink, size, mtimeMs } }
    } catch (error) {
      return { error: { ...error, message: error.message } }
    }
  }

  parentPort.on('message', ([jobs, bytes]) => {
    let end = 0
    const outcomes = JSON.parse(jobs).map(([calls, notAfter, length]) => {
      content = bytes.subarray(end, end + length)
      end += length
      return run(calls, notAfter)
    })
    parentPort.postMessage(JSON.stringify(outcomes))
    // This frees them at once.
    if (end > 0) closedPort.postMessage(null, [bytes.buffer])
  })
`
