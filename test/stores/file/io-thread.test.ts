import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import fs, { closeSync, openSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import threads from 'node:worker_threads'
import t from 'tap'
import { StoreComposer } from '../../../lib/composer.js'
import { storeContract } from '../../../lib/testing/index.js'
import { CallThread } from '../../../stores/file/disk/call-thread.js'
import { Disk } from '../../../stores/file/disk/disk.js'
import { IoThread, ioThread } from '../../../stores/file/disk/io-thread.js'
import { close, lstat, open, readAll, stat, unlink, writeAll } from '../../../stores/file/disk/syscalls.js'
import { FileStore } from '../../../stores/file/file-store.js'
import { startApp } from '../../helpers/app.js'
import { openFilesIn, runContract, tempFolder, until } from '../../helpers/basics.js'

const folder = tempFolder()
const disk = new Disk()
await disk.learn(folder, folder)
const onLocalDisk = { skip: !disk.isLocal && 'the thread serves local Linux disks only' }

async function isServing (thread) {
  const answer = await thread.run(['stat', folder], async () => 'pool')
  return answer !== 'pool'
}

/** Resolves to whether the thread took any of a burst of calls. */
async function burst (thread) {
  const answers = await Promise.all(Array.from({ length: 1000 }, () => isServing(thread)))
  return answers.includes(true)
}

function replaceWorker (t, start) {
  const { Worker } = threads
  threads.Worker = function (...args) {
    return start(Worker, ...args)
  }
  syncBuiltinESMExports()
  t.teardown(() => {
    threads.Worker = Worker
    syncBuiltinESMExports()
  })
}

t.test('a quiet process starts no thread, and a busy one does', async (t) => {
  const starts = t.capture(CallThread, 'start', CallThread.start)
  const thread = new IoThread()
  for (let calls = 0; calls < 100; calls++) await isServing(thread)
  t.equal(starts().length, 0)
  await until(() => burst(thread))
  t.equal(starts().length, 1)
})

t.test('with the thread running', onLocalDisk, async (t) => {
  t.beforeEach(() => until(() => burst(ioThread)))

  t.test('the store keeps its contract', async (t) => {
    const composer = new StoreComposer()
    new FileStore({ directory: tempFolder() }).useIn(composer)
    runContract(t, storeContract(composer, { largeSize: 2_500_000 }))
  })

  t.test('uploads at once are whole, and leave no file open', async (t) => {
    const { add } = CallThread.prototype
    let longestContent = 0
    t.capture(CallThread.prototype, 'add', function (job) {
      longestContent = Math.max(longestContent, job.content?.[0].length ?? 0)
      add.call(this, job)
    })
    const directory = tempFolder()
    const { app, client, content } = await startApp(t, { directory })
    const bodies = Array.from({ length: 40 }, (_, index) => randomBytes(1 + index * 1009))
    const urls = await Promise.all(bodies.map((body) => client.upload(body)))
    for (const [index, url] of urls.entries()) t.ok(bodies[index].equals(await content(url)))
    t.ok(longestContent > 1000, 'bodies went that way')
    await app.close()
    await until(() => openFilesIn(directory) === 0)
  })

  t.test('results and errors are those of the pool', async (t) => {
    const directory = tempFolder()
    const bytes = randomBytes(20_000)
    writeFileSync(join(directory, 'filé'), bytes)
    symlinkSync('filé', join(directory, 'link'))
    const ofEntry = ({ mode, nlink, size, mtimeMs }) => ({ mode, nlink, size, mtimeMs })
    const ofError = ({ code, syscall }) => ({ code, syscall })
    const observe = () => Promise.all(['filé', 'link', 'missing', 'filé/below', '.'].flatMap((name) => {
      const path = join(directory, name)
      const calls = [readAll(path), stat(path).then(ofEntry), lstat(path).then(ofEntry), open(path, 'r+')]
      return calls.map((call) => call.then((value) => typeof value === 'number' ? closeSync(value) : value, ofError))
    }))

    const noThread = t.capture(CallThread.prototype, 'isPrompt', () => false)
    const expected = await observe()
    noThread.restore()
    t.strictSame([expected[0], expected[8]], [bytes, { code: 'ENOENT', syscall: 'open' }])

    const jobs = t.capture(CallThread.prototype, 'add', CallThread.prototype.add)
    t.strictSame(await observe(), expected)
    t.ok(jobs().length > 0)
  })

  for (const isLost of [false, true]) {
    t.test(`a write that was held up, with its lock ${isLost ? 'lost' : 'kept'} meanwhile`, async (t) => {
      const [pipe, path] = [join(tempFolder(), 'pipe'), join(tempFolder(), 'file')]
      execFileSync('mkfifo', [pipe])
      const fd = openSync(path, 'w')
      let isLocked = true
      const assertLocked = () => {
        if (!isLocked) throw new Error('the lock is lost')
      }

      // Opening a pipe blocks until its other end is opened. This job must not be late, however slow the machine.
      const { add } = CallThread.prototype
      const patient = t.capture(CallThread.prototype, 'add', function (job) {
        add.call(this, { ...job, notAfter: job.notAfter + 1000 })
      })
      const blocker = open(pipe, 'r')
      patient.restore()
      const chunks = [Buffer.from('ab'), Buffer.from('c')]
      const writing = writeAll(fd, chunks, 0, { assertLocked }).catch((error) => error.message)
      await sleep(1100)
      t.equal((await stat(path)).size, 0, 'later calls go past it')
      isLocked = !isLost
      closeSync(openSync(pipe, 'w'))

      t.equal(await writing, isLost ? 'the lock is lost' : undefined)
      t.equal(readFileSync(path, 'utf8'), isLost ? '' : 'abc')
      for (const each of [fd, await blocker]) closeSync(each)
    })
  }

  t.test('a lock that is lost later in the same turn stops a write', async (t) => {
    const path = join(tempFolder(), 'file')
    const fd = openSync(path, 'w')
    const guard = { assertLocked () {} }
    const writing = writeAll(fd, [Buffer.from('abc')], 0, guard)
    guard.assertLocked = () => {
      throw new Error('the lock is lost')
    }
    await t.rejects(writing, /the lock is lost/)
    t.equal(readFileSync(path, 'utf8'), '')
    closeSync(fd)
  })

  t.test('a large file is freed in the pool, by its removal or by its last close', async (t) => {
    const path = join(tempFolder(), 'file')
    writeFileSync(path, Buffer.alloc(100_000))
    const fd = openSync(path, 'r')
    const [unlinks, closes] = ['unlink', 'close'].map((name) => t.capture(fs, name, fs[name]))
    await unlink(path)
    await close(fd)
    t.ok(unlinks().some(({ args }) => args[0] === path))
    t.ok(closes().some(({ args }) => args[0] === fd))
  })

  t.test('a call is sent even while timers are faked', async (t) => {
    const faked = t.capture(globalThis, 'setImmediate', () => {})
    const looking = stat(folder)
    faked.restore()
    await t.resolves(looking)
  })

  t.test('a network disk ends its use', async (t) => {
    const statfs = t.capture(fs.promises, 'statfs', async () => ({ type: 0x6969 }))
    syncBuiltinESMExports()
    await new Disk().learn(folder, folder)
    statfs.restore()
    syncBuiltinESMExports()
    t.notOk(await burst(ioThread))
  })
})

t.test('no thread starts inside a worker, or under the permission model', async (t) => {
  const starts = t.capture(CallThread, 'start', CallThread.start)
  const inWorker = t.intercept(threads, 'isMainThread', { value: false })
  syncBuiltinESMExports()
  await burst(new IoThread())
  inWorker.restore()
  syncBuiltinESMExports()
  t.equal(starts().length, 0)

  t.intercept(process, 'permission', { value: {} })
  await burst(new IoThread())
  t.equal(starts().length, 0)
})

const FAILURES = {
  'is forbidden' () {
    throw Object.assign(new Error('Access to this API has been restricted'), { code: 'ERR_ACCESS_DENIED' })
  },
  'cannot run': (Worker) => new Worker('throw new Error("no require here")', { eval: true, execArgv: [] })
}
for (const [name, start] of Object.entries(FAILURES)) {
  t.test(`a thread that ${name} is tried once, and costs no call`, async (t) => {
    let [starts, hasEnded] = [0, name === 'is forbidden']
    replaceWorker(t, (Worker) => {
      starts++
      return start(Worker).on('exit', () => (hasEnded = true))
    })
    const thread = new IoThread()
    await until(async () => !await burst(thread) && starts > 0 && hasEnded)
    t.strictSame([await burst(thread), starts], [false, 1])
  })
}

t.test('files that the thread opened outlive it, and the pool takes over', async (t) => {
  let worker
  replaceWorker(t, (Worker, ...args) => (worker = new Worker(...args)))
  const thread = new IoThread()
  await until(() => burst(thread))
  const fd = await until(() => thread.run(['open', import.meta.filename, 'r'], async () => undefined))
  await worker.terminate()
  t.match(readFileSync(fd, 'utf8'), /^import/)
  closeSync(fd)
  t.notOk(await burst(thread))
})
