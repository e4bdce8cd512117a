-- Closes a shard unless it can be trusted, and reports its state.
-- ARGV: the format, a fresh token, an epoch to close regardless (or ''), how
--       many milliseconds an unused lane is kept, and how many shards to ask for after that epoch, or 0.
-- Returns: the closure's token ('' if open), epoch, store id, tail, applied, whether
--          the queue is whole, the number of lanes, this Redis process's id, and
--          the closure that the epoch answered. Then, of the per-record writes (see
--          bgt/generation.lua): mark, sealed, clean, dirty, records, and whether they are whole.
--          Then the shards asked for, and the last session left from an earlier epoch if any of
--          those may be part of a session across shards. Then the closure of a restore that
--          has held it, and the first epoch that it was opened in since it was last empty, restarted or missed one.
--          Then how many replicas are connected.
-- A closure's token ends with the id of the process that it was made on.

local FORMAT, token, condemned, laneLife = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])

-- run_id changes with each process, master_replid with each promotion.
local function infoField(info, name)
  return type(info) == 'string' and string.match(info, name .. ':(%x+)') or ''
end
local replication = redis.pcall('INFO', 'replication')
local process = infoField(redis.pcall('INFO', 'server'), 'run_id')
local server = process .. infoField(replication, 'master_replid')

local state = call('HMGET', STATE, 'format', 'epoch', 'store', 'tail', 'applied', 'server', 'closure', 'opened_by', 'unsettled')
if state[1] and tonumber(state[1]) > tonumber(FORMAT) then
  return redis.error_reply('CADSFORMAT Redis holds this namespace in format ' .. state[1] ..
    ', and this release reads format ' .. FORMAT .. '; upgrade CADS')
end
local epoch, tail, applied, closure = state[2] or '', tonumber(state[4] or 0), tonumber(state[5] or 0), state[7]
local stamp = call('GET', STAMP)
local sameServer = state[6] == server
local queueWhole = tail == applied or call('XLEN', QUEUE) > 0 and call('HEXISTS', MAPPING, '#') == 1
local records = call('HMGET', STATE, 'mark', 'sealed', 'clean', 'dirty', 'records')
local function generationWhole(name, count)
  return not count or count == '0' or call('EXISTS', keyOf(name .. ':writes'), keyOf(name .. ':pending')) == 2
end
local recordsWhole = generationWhole('open', records[4]) and generationWhole('sealed', records[5])

ignoreMaxMemory()
if stamp and sameServer and queueWhole and recordsWhole and sub(stamp, 1, EPOCH_SIZE) == epoch and epoch ~= condemned
  and call('HLEN', LEASES) > 0 then
  closure = ''
elseif stamp or not closure or not sameServer then
  -- A closure that came back from disk may have been answered already, so a new
  -- server always gets a new one.
  closure = token .. process
  call('DEL', STAMP)
  call('HSET', STATE, 'format', FORMAT, 'server', server, 'closure', closure)
  if not sameServer then -- it may have gone back in time, and forgotten a synchronous write
    call('HDEL', STATE, 'since')
  end
  -- A state that has been another process's came back by replication, so this one is not a deposed primary.
  if state[6] and sub(state[6], 1, #process) ~= process then
    call('HDEL', STATE, 'opened_by')
    state[8] = false
  end
  if stamp and epoch == condemned and ARGV[5] ~= '0' then
    call('HSET', STATE, 'reshard', ARGV[5])
  end
end

local lanes = call('HGETALL', LANES)
for i = 1, #lanes, 2 do
  if tonumber(string.match(lanes[i + 1], '^%d+') or 0) + laneLife < now() then
    call('HDEL', LANES, lanes[i])
  end
end

return {
  closure, epoch, state[3] or '', tail, applied, queueWhole and 1 or 0, call('HLEN', LANES), process, state[8] or '',
  records[1] or 0, records[2] or 0, records[3] or 0, records[4] or 0, records[5] or 0, recordsWhole and 1 or 0,
  call('HGET', STATE, 'reshard') or 0, tonumber(state[9] or 0) > applied and state[9] or 0,
  call('HGET', STATE, 'restoring') or '', call('HGET', STATE, 'since') or '', tonumber(infoField(replication, 'connected_slaves')) or 0,
}
