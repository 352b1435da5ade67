# shellcheck shell=bash
# Seeds for a site, as docs/site-format.md describes it, and for its servers. Each function fills the
# current folder.

# Objects as they are under their seals.
seed_site() {
    local id=0123456789abcdef0123456789abcdef
    cp "$PROJECT"/tests/site/fixtures/format-1/{ticket.json,store/site} .
    printf '{"opticache_ticket":1,"site":"%s","is_read_only":true,%s,%s}' "$id" \
        '"store":{"kind":"s3","endpoint":"http://a.example","region":"b","bucket":"c","prefix":"",
        "credentials":{"access_key_id":"d","secret_access_key":"e"}}' \
        "\"grant\":{\"media\":[{\"digest\":\"$id$id\",\"id\":\"$id\",\"key\":\"$id$id\",\"check\":\"$id\"}]}" \
        >narrow
    sed 's|"grant"|"tokens":{"servers":{"urls":["http://a.example:2379"]},"key":"'$id$id'"},&|' \
        ticket.json >tokens
    printf '%s\n' "ledger/$id".{used,withdrawn,"pinned.$id",{counted,added,claimed}".552.$id"} \
        "data/$id/01/$id".{0000001a,note} "catalog/$id" >names
    printf '\x40%s\1A\3udf\3den\0\x80\1\x80\1\1\2\0' "$id$id" >record
    printf '%s\3den\5attic\1' "${id:16}" >withdrawal
    { head -c 4096 /dev/zero && printf '\1\2' && head -c 46 /dev/zero; } >fragment
}

# usage: answer STATUS BODY [HEADER]
answer() { part '' "HTTP/1.1 $1 \r\n${3:+$3\r\n}\r\n$2"; }

seed_s3() {
    local page='<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/"><Contents>'
    page+='<Key>site/data/a</Key><LastModified>2026-01-02T03:04:05.000Z</LastModified>'
    page+='<ETag>"1"</ETag><Size>88</Size></Contents>'
    page+='<CommonPrefixes><Prefix>site/data/b/</Prefix></CommonPrefixes>'
    local end='</ListBucketResult>' more='<NextContinuationToken>a</NextContinuationToken>'
    { printf sg && answer 200 '4\r\ndata\r\n0\r\n\r\n' 'Transfer-Encoding: chunked'; } >object
    { printf sg && answer 403 '<Code>AccessDenied</Code>' && answer 200 "$page$end"; } >denied
    { printf sg && answer 301 '<Code>Moved</Code><Region>there</Region>'; } >elsewhere
    { printf sg && answer 403 '<Message>a</Message>' 'Date: Tue, 1 Jul 2003 10:52:37 GMT'; } >clock
    { printf sp && answer 501 '' && answer 200 '' 'ETag: "1"\r\nContent-Length: 0'; } >written
    { printf sd && answer 200 '<DeleteResult><Error><Code>NoSuchKey</Code></Error>'; } >deleted
    { printf sl && answer 200 "$page$more$end" && answer 200 "$page$end"; } >objects
    { printf sf && answer 200 "$page$end"; } >folders
}

seed_etcd() {
    local header='"header":{"cluster_id":"1","member_id":"2","revision":"9"}' latest beat post
    local revisions='"create_revision":"2","mod_revision":"3"'
    latest="{\$posts/latest=\$,$revisions}"
    beat="{\$beats/0000000000000002=\1\3\1\2\3den\$,$revisions}"
    post="{\$posts/0000000000000002=\1\1\1\0\1\1\7\1\0\0\$,$revisions}"
    local ranges
    ranges=$(printf '{"response_range":{"kvs":[%s]}},' "$latest" "$beat" "$post")
    { printf e3 && answer 200 "{$header,\"succeeded\":true,\"responses\":[${ranges%,}]}"; } >listed
    {
        printf ew
        answer 200 "{\"result\":{$header}}\n{\"result\":{$header,\"events\":[{\"kv\":$post},"
        printf '%b' "{\"type\":\"DELETE\",\"kv\":$latest}]}}\n{\"error\":{\"message\":\"no leader\"}}\n"
    } >watched
    { printf Em && answer 200 '{"token":"a.1"}' && answer 200 "{$header,\"leader\":\"2\"}"; } >member
    { printf em && answer 200 "{$header,\"errors\":[\"alarm:NOSPACE\"]}"; } >alarm
    { printf ec && answer 400 '{"message":"required revision has been compacted"}'; } >compacted
}

seed_servers() { seed_s3 && seed_etcd; }

# The steps are those of fuzz_targets/tokens.rs. The machine's own session is 1.
seed_tokens() {
    local file='\2\7\x08\0' folder='\1\7\1' moment='\4\1' changes
    changes="\3$file\1$file\4\1\x09$file\x08\1\x80\x20\2\0\0\2"
    part '' "$moment" '\1\2\1\0\0\3den' "\0\2\1\1\1\1\0\1$folder\0\0\0" "\2\1$file\0" \
        "\0\2\1\2\0\0$changes\0" '\3\0' '\x08' >reader
    part '' "$moment" '\1\2\1\x7f\0\3den' "\2\1$file\1" "$moment" "\3$changes" \
        "\0\2\1\1\1\1\0\1$folder\1\1\1\0\0" '\4\xc8\1' '\0\2\0\0' >writer
    part '' "$moment" '\1\2\1\0\0\3den' "\2\1$file\1" '\4\x88\x27' '\4\x88\x27' '\4\x88\x27' '\5\1' \
        '\4\x88\x27' '\6\1' "\0\3\1\5\0\0$changes\1" '\4\x88\x27' '\7\5' '\4\x88\x27' >troubled
}
