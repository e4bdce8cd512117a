-- Takes one step of a restore in a shard; see restore.go. In the state:
--   staged     the closure of the attempt whose keys are staged, and how many of its calls they have
--   restoring  the closure of the attempt that holds the shard
--   placed     that of the attempt whose keys are in place
--   restored   the revision of the layout that was settled in the dump, until the store has its writes
--   direct     the last epoch that had a synchronous write
-- ARGV: the step, the attempt's closure, and how many calls to stage it has made. Then for
--       'start'    the dump's epoch, tail and mark;
--       'stage'    pieces, each a key's name, a count, and so many words;
--       'hold'     the same as for 'start';
--       'place'    the fields and values of the dump's state;
--       'abandon'  1 to end its own hold, and 1 to end another's that has placed nothing.
-- Returns: 'ok'; 'newer' if the shard has other writes; or 'left' if the attempt cannot go on.

local step, me, calls = ARGV[1], ARGV[2], tonumber(ARGV[3])
local IS_STREAM = {
  ['mapping'] = false, ['parts'] = false, ['open:writes'] = false, ['sealed:writes'] = false,
  ['queue'] = true, ['open:pending'] = true, ['sealed:pending'] = true,
}
local state = call('HMGET', STATE, 'staged', 'restoring', 'placed', 'closure')
local stager, staged = string.match(state[1] or '', '^(%w+) (%d+)$')
staged = stager == me and tonumber(staged)

local function stagedKey(name)
  return keyOf('staged:' .. name)
end

local function unstage()
  for name in pairs(IS_STREAM) do
    call('UNLINK', stagedKey(name))
  end
  call('HDEL', STATE, 'staged')
end

-- Reports whether the shard has no writes but the dump's, and has sent none straight to the store since.
local function vacant()
  local own = call('HMGET', STATE, 'epoch', 'tail', 'applied', 'mark', 'dirty', 'records', 'direct')
  local empty = own[2] == own[3] and tonumber(own[5] or 0) + tonumber(own[6] or 0) == 0
  local same = own[1] == ARGV[4] and own[2] == ARGV[5] and own[4] == ARGV[6]
  return (empty or same or state[3]) and tonumber(own[7] or '0', 16) <= tonumber(ARGV[4], 16)
end

if (step == 'start' or step == 'hold') and not vacant() then
  return { 'newer' }
elseif step == 'start' then
  if not staged then
    unstage()
    call('HSET', STATE, 'staged', me .. ' 0')
  end
elseif step == 'abandon' then
  if staged then
    unstage()
  end
  if ARGV[4] == '1' and state[2] == me or ARGV[5] == '1' and state[2] and not state[3] then
    ignoreMaxMemory()
    call('HDEL', STATE, 'restoring', 'placed', 'closure') -- the next closure is an ordinary one
  end
elseif step == 'stage' and staged == calls - 1 then
  local at = 4
  while at < #ARGV do
    local name, last = ARGV[at], at + 1 + tonumber(ARGV[at + 1])
    if IS_STREAM[name] then
      call('XADD', stagedKey(name), unpack(ARGV, at + 2, last))
    else
      inSlices('HSET', stagedKey(name), ARGV, at + 2, last)
    end
    at = last + 1
  end
  call('HSET', STATE, 'staged', me .. ' ' .. ARGV[3])
elseif step == 'place' and state[3] == me then
  return { 'ok' } -- the first reply was lost
elseif staged ~= calls or step == 'place' and state[4] ~= me then
  return { 'left' }
elseif step == 'hold' then
  call('DEL', STAMP)
  call('HSET', STATE, 'closure', me, 'restoring', me)
elseif step == 'place' then
  ignoreMaxMemory()
  for name in pairs(IS_STREAM) do
    call('UNLINK', keyOf(name))
    if call('EXISTS', stagedKey(name)) == 1 then
      call('RENAME', stagedKey(name), keyOf(name))
    end
  end
  local KEPT = { format = true, server = true, closure = true, restoring = true, since = true, direct = true }
  for _, field in ipairs(call('HKEYS', STATE)) do
    if not KEPT[field] then
      call('HDEL', STATE, field)
    end
  end
  inSlices('HSET', STATE, ARGV, 4, #ARGV)
  local dumped = call('HMGET', STATE, 'restored', 'settled')
  call('HSET', STATE, 'placed', me, 'restored', dumped[1] or dumped[2] or 0)
end
return { 'ok' }
