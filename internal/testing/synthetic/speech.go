package synthetic

// WAVHeader starts 16-bit sound of one channel at 8,000 samples a second, as an edge's recording does.
const WAVHeader = "RIFF\xff\xff\xff\xffWAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\xff\xff\xff\xff"

// Listener is a shell script that stands in for an operator's speech program. It hears SPOKENWORDS, from the first
// speaker whose profile it is given, and its profiles are the letters VOICEPRINT.
const Listener = `read -r asked
case $asked in
*voice_profile*) echo '{"profile": "Vk9JQ0VQUklOVA=="}' ;;
*Vk9JQ0VQUklOVA==*) echo '{"segments": [{"start": 0, "end": 1, "speaker": 1, "text": "SPOKENWORDS"}]}' ;;
*) echo '{"segments": [{"start": 0, "end": 1, "text": "SPOKENWORDS"}]}' ;;
esac`
