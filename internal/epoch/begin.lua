-- Opens a closed shard in the epoch that the store has just begun.
-- KEYS: the fixed ones, then where to keep a queue that does not fit the store.
-- ARGV: the closure's token, the epoch, the store id, the fence, the last session that survives, the
--       store's last rejection, 1 if the shard has missed an epoch, and 1 if some of its per-record
--       writes do not survive. Then what becomes of those (see records.go): the verdict, the store's clean
--       mark, a mark past all others, and the first and the end of each range of a generation that the store has.
-- Returns: 1 if it opened the shard, and 1 if it set writes aside.

local closure, epoch, store, fence, survivor = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local rejected, missed, short = ARGV[6], ARGV[7] == '1', ARGV[8] == '1'
local verdict, clean, fresh, RANGES = ARGV[9], ARGV[10], ARGV[11], 12

if call('HGET', STATE, 'closure') ~= closure then
  return { 0, 0 }
end
ignoreMaxMemory()

local setAside = 0
if tonumber(survivor) <= tonumber(fence) then
  local last = call('XREVRANGE', QUEUE, '+', '-', 'COUNT', 1)[1]
  if last and tonumber(string.match(last[1], '^%d+')) > tonumber(fence) then
    call('RENAME', QUEUE, KEYS[FIXED + 1])
    setAside = 1
  end
  call('UNLINK', QUEUE, MAPPING, keyOf('parts'))
  call('HDEL', STATE, 'cleansed', 'cleansings')
  call('HSET', STATE, 'applied', survivor, 'rejected', rejected, 'queued_bytes', 0, 'trimmed_bytes', 0, 'oldest', 0)
end

-- No entry of this epoch will show a write that the store has rejected.
if tonumber(call('HGET', STATE, 'rejected')) < tonumber(rejected) then
  noteCleansing(fence, survivor)
end

local OPEN_WRITES, OPEN_PENDING = keyOf('open:writes'), keyOf('open:pending')
if call('HEXISTS', STATE, 'mark') == 0 then
  verdict = 'drop'
elseif verdict == 'set aside' then
  for _, name in ipairs({ 'open:writes', 'sealed:writes' }) do
    if call('EXISTS', keyOf(name)) == 1 then
      call('RENAME', keyOf(name), KEYS[FIXED + 1] .. ':' .. name)
      setAside = 1
    end
  end
end

-- Drops a generation's records that the store has passed. It may have newer values for them, or have rejected them.
local function prune(writes, pending)
  for n = RANGES, #ARGV, 2 do
    local first, stop = tonumber(ARGV[n]), tonumber(ARGV[n + 1])
    local next = first
    while next < stop do
      local entry = call('XRANGE', pending, format('%d', next + 1), '+', 'COUNT', 1)[1]
      if not entry then
        break
      end
      local packed, rows, at = entry[2][2], {}, 1
      while at < #packed do
        local size = byte(packed, at) * 256 + byte(packed, at + 1)
        rows[#rows + 1] = sub(packed, at + 2, at + 1 + size)
        at = at + 2 + size
      end
      next = tonumber(string.match(entry[1], '^%d+'))
      local before = next - #rows
      inSlices('HDEL', writes, rows, math.max(first - before, 0) + 1, math.min(stop - before, #rows))
    end
  end
end

if verdict == 'keep' then
  prune(keyOf('sealed:writes'), keyOf('sealed:pending'))
elseif verdict == 'prune' then
  prune(OPEN_WRITES, OPEN_PENDING)
else
  call('UNLINK', OPEN_WRITES, OPEN_PENDING)
  call('HSET', STATE, 'dirty', 0, 'open_bytes', 0)
  call('HDEL', STATE, 'open_since')
end
if verdict ~= 'keep' then
  call('UNLINK', keyOf('sealed:writes'), keyOf('sealed:pending'))
  call('HDEL', STATE, 'sealed_since')
  call('HSET', STATE, 'records', 0, 'sealed_bytes', 0, 'carried', 0, 'clean', clean, 'sealed', fresh, 'mark', fresh)
  call('HINCRBY', STATE, 'mark', 1)
  call('HSET', STATE, 'rewound', epoch)
end

if short or verdict ~= 'keep' then
  call('HSET', STATE, 'shortened', epoch)
end

local lanes = call('HGETALL', LANES)
call('UNLINK', LEASES, LANES)
for i = 1, #lanes, 2 do -- see commit/parts.lua
  if string.find(lanes[i + 1], '^%d+ c ') then
    call('HSET', LANES, string.match(lanes[i], '^[^=]*') .. '=', lanes[i + 1])
  end
end
call('HSET', LEASES, '#', '') -- tells an empty table of leases from an evicted one
-- Redis keeps a hash of short values as a list, which it searches from end to end.
call('HSET', MAPPING, '#', string.rep('#', 257))
call('HDEL', STATE, 'closure', 'owner', 'owned_until', 'families', 'dropped', 'bypassed', 'recalled', 'halted', 'halted_by', 'reshard', 'restoring', 'placed')
if missed or call('HEXISTS', STATE, 'since') == 0 then
  call('HSET', STATE, 'since', epoch)
end
call('HSET', STATE, 'epoch', epoch, 'store', store, 'tail', survivor, 'stored', fence, 'clock', 0, 'opened_by', closure, 'layout', 0, 'settled', 0)
call('HSET', STATE, 'unsettled', call('HLEN', keyOf('parts')) > 0 and survivor or 0)
call('SET', STAMP, epoch)
return { 1, setAside }
