-- Begins to cache a list, with no part of it complete, unless it is cached.
-- KEYS: the fixed ones, then its header.
-- ARGV: epoch, the layout's revision, the TTL, and the version of a header to replace or ''.
-- Returns: a code and a text, as miss.lua does: 'hit', 'busy', 'stuck' or 'full'.
--
-- The header's one field is "birth session mark": a number that no other header has, and the
-- buffered writes that the store must have before it is read.

if layout ~= ARGV[2] then
  return redis.error_reply(OTHER_LAYOUT)
end
local id, header = rowID(1), readEntries(1)[1]
local key = keyOf('l:' .. id)
if stateOf(1, header) == 'r' and sub(header, 1, VERSION_SIZE) ~= ARGV[4] and call('EXISTS', key) == 1 then
  return { 'hit', '' }
end
local code, text = writing(id)
if code then
  return { code, text }
end

local family = string.match(id, '^%w+')
local writers, mark = call('HMGET', MAPPING, id, family), pendingMark()
local seq = math.max(tonumber(writers[1] or 0), tonumber(writers[2] or 0))
if mark > 0 and not noted(id) and not noted(family) then
  mark = 0
end

local version = nextVersion()
local saved = redis.pcall('HSET', STATE, 'clock', format('%d', clock))
if type(saved) == 'table' and saved.err then
  return { 'full', '' }
end
text = format('%d %d %d', clock, seq, mark)
call('UNLINK', key)
call('ZADD', key, '0', 'c\0' .. '0')
call('PEXPIRE', key, ARGV[3])
call('SET', KEYS[FIXED + 1], version .. 'r' .. char(0, 0, #text) .. text, 'PX', ARGV[3])
return { 'hit', '' }
